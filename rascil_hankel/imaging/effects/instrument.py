"""The gains and beams that lie between the sky and the samples, whatever the image's pixels."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rascil_hankel.beams import earth
from rascil_hankel.beams.choosing import BeamChoice, beam_of
from rascil_hankel.beams.model import BeamModel
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import J2000
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.h5parm import Solutions, Wanted
from rascil_hankel.formats.jones import Jones, in_circular_feeds, matrix_product
from rascil_hankel.formats.observation import Observation, Window
from rascil_hankel.formats.regions import read_regions
from rascil_hankel.imaging.effects import coupling
from rascil_hankel.imaging.effects.coupling import CIRCULAR, LINEAR, Coupling
from rascil_hankel.imaging.options.definitions import DataOptions

_BEAM_CHANNEL_SHARE = 0.003  # of the frequency: over it, a beam above a quarter changes by 1%


class Seen(NamedTuple):
    """Some rows of one window, at some of its channels."""

    window: Window
    freq_hz: Array
    antennas: Array  # [row, 2]
    times_s: Array  # the distinct ones, rising
    time_numbers: Array  # [row]: its place among those
    needed_rows: Array  # [row]: False if it is flagged, and so needs no solution
    needed_channels: Array


class Instrument:
    """It holds no open handle, so it travels to Dask workers."""

    def __init__(
        self, paths: list[Path], fields: Sequence[Observation], options: DataOptions
    ) -> None:
        self._options = options
        self._fields = {window.file: field for field in fields for window in field.windows}
        self.centre = fields[0].centre
        self.regions = []
        if options.facet_regions:
            self.regions = read_regions(options.facet_regions, self.centre.frame)
        if options.is_corrected and not self.centre.frame.agrees_with(J2000):
            raise ValueError(f"gains and beams are in J2000, and the field in {self.centre.frame}")
        self._solutions = self._read_solutions(paths)
        #: By the number of a window's file.
        self.beams: dict[int, BeamModel] = {}
        if options.has_beam:
            choice = BeamChoice(
                image=options.beam_image,
                model=options.beam_model,
                mwa_path=options.mwa_path,
                is_differential=options.use_differential_lofar_beam,
            )
            self.beams = {file: beam_of(field, choice) for file, field in self._fields.items()}
        factors: list[Solutions | BeamModel] = [
            *self._solutions.values(),
            *self._facet_beams.values(),
        ]
        #: Of the Jones matrices of the facets.
        self.elements = max((factor.elements for factor in factors), default=1)

    @property
    def _facet_beams(self) -> dict[int, BeamModel]:
        return self.beams if self._options.apply_facet_beam else {}

    def _read_solutions(self, paths: list[Path]) -> dict[int, Solutions]:
        options = self._options
        if not options.facet_solutions:
            return {}
        if len(options.facet_solutions) not in (1, len(paths)):
            template = "{facet_solutions} names {} files: give one, or one for each of the {} sets"
            raise ValueError(Message(template, len(options.facet_solutions), len(paths)))
        tables = options.solution_tables or ()
        files = [Solutions(path, tables) for path in options.facet_solutions]
        for solutions in files:
            count = len(solutions.directions)
            if not count or (options.solution_directions_check and count != len(self.regions)):
                template = (
                    "{} has {} directions, and there are {} facets: with "
                    "{no_solution_directions_check}, each takes the nearest"
                )
                raise ValueError(Message(template, solutions.path, count, len(self.regions)))
        of_path = {path.resolve(): files[at % len(files)] for at, path in enumerate(paths)}
        return {file: of_path[field.path] for file, field in self._fields.items()}

    def coupling(self, imaged: tuple[str, ...]) -> Coupling:
        if self.elements == 1:
            return coupling.scalar_coupling(imaged)
        windows = [window for field in self._fields.values() for window in field.windows]
        shared = set.intersection(*(set(window.correlations) for window in windows))
        feeds = CIRCULAR if shared & set(CIRCULAR) else LINEAR
        wanted = feeds[::3] if self._options.diagonal_visibilities else feeds
        if not shared & set(feeds):
            raise ValueError("Jones matrices need the same kind of feeds in every window")
        used = tuple(name for name in wanted if name in shared)
        whole = coupling.coupling_of(imaged, feeds, self.elements, used)
        return coupling.without_leakage(whole) if self._options.scalar_visibilities else whole

    def warn_of_shared_directions(self, directions: Array) -> None:
        """Where there is a direction for each facet, the files are likely not to match."""
        for solutions in {each.path: each for each in self._solutions.values()}.values():
            names = _nearest_directions(solutions, directions)
            shared = sorted({name for name in names if names.count(name) > 1})
            if shared and self._options.solution_directions_check:
                warn(
                    "several facets take the gains of %s in %s, which is the nearest direction to "
                    "each: check that the regions belong to these solutions",
                    " and of ".join(shared),
                    solutions.path,
                )

    def jones(self, seen: Seen, directions: Array) -> Jones:
        """The gains times the beam, towards `directions` [direction, (RA, Dec)]."""
        file = seen.window.file
        antennas = seen.antennas.max() + 1
        no_steps = np.zeros(len(seen.times_s), int), np.zeros(len(seen.freq_hz), int)
        jones = Jones(np.ones((1, 1, antennas, len(directions), 1), complex), *no_steps)
        if solutions := self._solutions.get(file):
            jones = self._solved(solutions, seen, directions)
        if beam := self._facet_beams.get(file):
            jones = jones.combined(self._stepped(beam, seen, directions), matrix_product)
        return jones.with_elements(self.elements)

    def _solved(self, solutions: Solutions, seen: Seen, directions: Array) -> Jones:
        field = self._fields[seen.window.file]
        names = field.antenna_names(seen.window)[: seen.antennas.max() + 1]
        if len(names) <= seen.antennas.max() or seen.antennas.min() < 0:
            raise ValueError(f"{field.path} does not name all its antennas, as gains need")

        def are_among(numbers: Array, count: int) -> Array:
            return np.bincount(numbers[seen.needed_rows].ravel(), minlength=count) > 0

        return solutions.jones(
            times_s=Wanted(seen.times_s, are_among(seen.time_numbers, len(seen.times_s))),
            freq_hz=Wanted(seen.freq_hz, seen.needed_channels),
            antennas=Wanted(names, are_among(seen.antennas, len(names))),
            directions=_nearest_directions(solutions, directions),
        )

    def _stepped(self, beam: BeamModel, seen: Seen, directions: Array) -> Jones:
        """The beam at the middles of steps, which lie alike however the data are divided."""
        field = self._fields[seen.window.file]
        step_s = self._options.facet_beam_update if beam.steady_s < np.inf else np.inf
        start_s = np.nan_to_num(field.description.start_mjd, posinf=0) * 86400
        times_s, time_steps = _steps(seen.times_s, start_s, step_s)
        logarithms, channel_steps = _steps(np.log(seen.freq_hz), 0, _BEAM_CHANNEL_SHARE)
        values = beam.jones(times_s, np.exp(logarithms), directions)[
            :, :, : seen.antennas.max() + 1
        ]
        if beam.elements > 1 and set(seen.window.correlations) & set(CIRCULAR):
            values = in_circular_feeds(values)
        return Jones(values, time_steps, channel_steps)


def _steps(values: Array, start: float, step: float) -> tuple[Array, Array]:
    """The middles of the steps that hold some values, and the number among those for each value."""
    if step == np.inf:
        return values[:1], np.zeros(len(values), int)
    # A value on the edge of a step, as the first time is, must not be moved by its rounding.
    counts, steps = np.unique(np.floor((values - start) / step + 1e-4), return_inverse=True)
    return start + (counts + 0.5) * step, steps


def _nearest_directions(solutions: Solutions, directions: Array) -> list[str]:
    stated = earth.unit_vectors(np.array(list(solutions.directions.values())))
    distances = np.linalg.norm(earth.unit_vectors(directions)[:, None] - stated, axis=2)
    names = list(solutions.directions)
    return [names[nearest] for nearest in np.nan_to_num(distances, nan=np.inf).argmin(1)]
