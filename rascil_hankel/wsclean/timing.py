"""WSClean counts each set's times by themselves, and we those of all the sets together."""

from itertools import groupby

from rascil_hankel.formats.choosing import Timeline
from rascil_hankel.imaging.reading.inputs import Input
from rascil_hankel.wsclean.parsing import RefusedError


def check_times(source: Input) -> None:
    """Refuse a choice of times where the two counts differ."""
    options = source.options
    is_divided = options.interval or (options.intervals_out or 1) > 1
    if not (source.timeline and is_divided and len(source.paths) > 1):
        return
    for _, fields in groupby(source.fields, lambda field: field.path):
        if len(Timeline([next(fields)]).times_s) != len(source.timeline.times_s):
            raise RefusedError(
                "-interval and -intervals-out are not supported on sets of different times"
            )
