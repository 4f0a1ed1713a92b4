"""Several files and fields in one direction, read as one."""

import math
from collections.abc import Iterator, Sequence

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.observation import Block, Observation, Rows, Times


class Several(Observation):
    def __init__(self, files: list[Observation]) -> None:
        self._files = files
        first = files[0]
        self.path = first.path
        self.column = first.column
        self.centre = first.centre
        if other := next((file for file in files if file.column != first.column), None):
            template = "{} would give {}, and {} {}: choose one for all with {data_column}"
            raise ValueError(Message(template, first.path, first.column, other.path, other.column))
        self.windows = [window for file in files for window in file.windows]
        self.dish_m = min((file.dish_m for file in files if file.dish_m), default=None)
        self.feed_note = max(file.feed_note for file in files)
        self.skims = all(file.skims for file in files)
        dated = [file for file in files if file.description.start_mjd > 0]
        self.description = min(
            dated or files, key=lambda file: file.description.start_mjd
        ).description
        if len(frames := {file.description.spectral_frame or "none" for file in files}) > 1:
            listing = " and ".join(sorted(frames))
            warn("the files' frequencies are in different frames, %s: SPECSYS is unknown", listing)
            self.description = self.description._replace(spectral_frame="")

    def read(self, block: Block) -> Rows:
        return self._files[block.window.file].read(block)

    def read_uvw(self, block: Block) -> Array:
        return self._files[block.window.file].read_uvw(block)

    def scan_times(self) -> Iterator[Times]:
        return (times for file in self._files for times in file.scan_times())


def as_one(files: list[Observation]) -> Observation:
    return files[0] if len(files) == 1 else Several(files)


def check_one_field(files: Sequence[Observation], pixel_rad: float, radius_rad: float) -> None:
    """Refuse centres too far apart for an image that reaches so far from the phase centre."""
    farthest = max(check_direction(files[0], file, pixel_rad, radius_rad) for file in files)
    if farthest > TOLERANCE_PIXELS / 10 * pixel_rad:
        arcsec = math.degrees(farthest) * 3600
        warn("phase centres up to %.2g arcsec from the first are taken to lie on it", arcsec)


def check_direction(
    first: Observation, other: Observation, pixel_rad: float, radius_rad: float = 0.0
) -> float:
    """Returns the distance between their phase centres."""
    distance, turn = first.centre.offset_of(other.centre)
    if not first.centre.frame.agrees_with(other.centre.frame):
        how = f"in the frames {first.centre.frame} and {other.centre.frame}"
    elif distance > TOLERANCE_PIXELS * pixel_rad:
        how = f"{math.degrees(distance) * 3600:.3g} arcsec apart"
    elif abs(turn) * radius_rad > TOLERANCE_PIXELS * pixel_rad:
        how = f"on the pole, turned by {math.degrees(turn):.3g} degrees"
    else:
        return distance
    if first.path == other.path:
        template = "{} has several fields, {}: choose with {field} from {}"
        raise ValueError(Message(template, first.path, how, first.census.listing))
    template = "the phase centres of {} and {} are {}: rephase one, or choose another {field}"
    raise ValueError(Message(template, first.path, other.path, how))
