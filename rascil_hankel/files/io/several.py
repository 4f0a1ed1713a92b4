"""Several files of one field, read as one."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rascil_hankel.core.arrays import Array
from rascil_hankel.files.io.faults import warn
from rascil_hankel.files.io.observation import Block, Observation, Rows

_SAME_RAD = 1e-9  # between phase centres: what a header's rounding leaves
_SAME_TURN_RAD = 1e-6


class Several(Observation):
    def __init__(self, files: list[Observation]) -> None:
        check_one_field(files)
        self._files, first = files, files[0]
        self.path, self.column, self.centre = first.path, first.column, first.centre
        if other := next((file for file in files if file.column != first.column), None):
            raise ValueError(
                f"{first.path} would give {first.column}, and {other.path} {other.column}: "
                "choose one for all with --data-column"
            )
        self.windows = [replace(w, file=n) for n, file in enumerate(files) for w in file.windows]
        self.dish_m = min((file.dish_m for file in files if file.dish_m), default=None)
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


def check_one_field(files: Sequence[Observation]) -> None:
    first, seen = files[0], set()
    for file in files:
        if file.path in seen:
            raise ValueError(f"{file.path} is given twice")
        seen.add(file.path)
        distance, turn = first.centre.offset_of(file.centre)
        if not first.centre.frame.agrees_with(file.centre.frame):
            how = f"in the frames {first.centre.frame} and {file.centre.frame}"
        elif distance > _SAME_RAD:
            how = f"{math.degrees(distance) * 3600:.3g} arcsec apart"
        elif abs(turn) > _SAME_TURN_RAD:
            how = f"on the pole, turned by {math.degrees(turn):.3g} degrees"
        else:
            continue
        raise ValueError(
            f"the phase centres of {first.path} and {file.path} are {how}: rephase one, or choose "
            "another --field"
        )
