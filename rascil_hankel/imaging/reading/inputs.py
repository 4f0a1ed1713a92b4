"""From files and options to a job."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.pixel_grid import PixelGrid
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import angles, choosing
from rascil_hankel.formats.choosing import Timeline
from rascil_hankel.formats.directions import J2000, PhaseCentre
from rascil_hankel.formats.ms.reader import MeasurementSet
from rascil_hankel.formats.ms_writing.journal import recover
from rascil_hankel.formats.observation import Observation
from rascil_hankel.formats.opening import open_fields
from rascil_hankel.formats.several import as_one, check_one_field
from rascil_hankel.imaging.effects.instrument import Instrument
from rascil_hankel.imaging.effects.placing import effects_on
from rascil_hankel.imaging.options.definitions import DataOptions, GriddingOptions
from rascil_hankel.imaging.reading.job import Job, clean_budget_mb, needs_double
from rascil_hankel.imaging.reading.selection import Selection, usual_polarisations
from rascil_hankel.imaging.reading.sizing import choose_geometry
from rascil_hankel.imaging.runners.local import Runner


class Input:
    """The files, opened, with what is chosen of them."""

    def __init__(self, paths: list[Path], options: GriddingOptions) -> None:
        self.paths = paths
        self.options = options
        self.fields = open_fields(
            paths, options.field, options.data_column, options.weight_column, options.scale
        )
        if options.subtract_model:
            for field in self.fields:
                field.subtract_model()
        self.timeline = _narrow(self.fields, options, needs_times=bool(options.intervals_out))
        #: The steps of time at which the intervals begin, and the end of the last.
        self.edges = _interval_edges(self.timeline, options)
        #: [interval, (its start, its end)], if the image is to have an axis of time.
        self.intervals_s: Array | None = None
        observation = as_one(self.fields)
        starts_s = np.zeros(0)
        if self.timeline:
            starts_s = self.timeline.times_s[self.edges[1:-1]]
            if options.intervals_out:
                self.intervals_s = self.timeline.spans_s(self.edges)
            if options.interval and observation.description.start_mjd > 0:
                start_mjd = self.timeline.times_s[self.edges[0]] / 86400
                observation.description = observation.description._replace(start_mjd=start_mjd)
        self.centre = _cosines(options.shift, observation.centre) if options.shift else (0.0, 0.0)
        polarisations = options.pol or usual_polarisations(observation)
        if "sources" in options.kinds:
            _check_for_a_list(observation, polarisations)
        self.instrument = Instrument(paths, self.fields, options)
        self.coupling = self.instrument.coupling(polarisations)
        self.selection = Selection(
            observation,
            polarisations,
            mixed=self.coupling.sampled if self.instrument.elements > 1 else (),
            bands=options.channels_out,
            uv_range=(options.minuv_l, options.maxuv_l),
            length_range_m=(options.minuvw_m, options.maxuvw_m),
            keeps_blanks=options.keeps_blanks,
            autocorrelations=options.autocorrelations,
            double=needs_double(options.settings),
            interval_starts_s=starts_s,
        )

    def job(self, runner: Runner) -> Job:
        options = self.options
        shape, cell_rad = choose_geometry(self.selection, options.shape, options.scale, runner)
        radius_rad = math.hypot(*self.centre) + math.hypot(*shape) * cell_rad / 2
        check_one_field(self.fields, cell_rad, radius_rad)
        selection = self.selection
        if options.weighting.tapers_cells and selection.uv_range != Selection.uv_range:
            selection = replace(selection, uv_range=Selection.uv_range)  # the grid counts them all
        grid = PixelGrid(shape, (cell_rad, cell_rad), self.centre)
        highest_hz = selection.spans_hz.max()
        memory_mb = options.memory_mb
        if options.rules and not memory_mb and not runner.workers:
            memory_mb = clean_budget_mb(shape)
        return Job(
            selection=selection,
            effects=effects_on(grid, self.instrument, self.coupling, options, highest_hz),
            settings=options.settings,
            weighting=options.weighting,
            has_psf="psf" in options.kinds,
            is_cleaned=options.rules is not None,
            group_size=options.channels_out if options.joins_bands else 1,
            memory_mb=memory_mb,
        )


def recover_sets(paths: list[Path]) -> None:
    """Tidy up after any killed run, before a model is written."""
    for path in paths:
        recover(path.resolve())


def open_sets(paths: list[Path], options: DataOptions) -> list[MeasurementSet]:
    """Each chosen field of each set, with its chosen channels and times, to take a model."""
    sets = []
    for file in open_fields(paths, options.field, weight_column="none"):
        if not isinstance(file, MeasurementSet):
            kind = "an MSv4 processing set" if file.path.is_dir() else "UVFITS"
            column = options.target[0]
            raise ValueError(f"{file.path} is {kind}, which has no {column} to predict into")
        sets.append(file)
    _narrow(sets, options)
    return [ms for ms in sets if ms.windows]


def _narrow(
    fields: Sequence[Observation], options: DataOptions, needs_times: bool = False
) -> Timeline | None:
    """Keep only the chosen channels and times. Returns the fields' timeline, if it was needed."""
    if options.spw:
        choosing.choose_spws(fields, options.spw)
    if options.channel_range:
        choosing.choose_channels(fields, options.channel_range)
    timeline = Timeline(fields) if options.interval or needs_times else None
    if timeline and options.interval:
        choosing.choose_times(fields, timeline, _chosen_steps(timeline, options))
    return timeline


def _chosen_steps(timeline: Timeline, options: DataOptions) -> tuple[int, int]:
    first, end = options.interval or (0, len(timeline.times_s))
    is_divided = isinstance(options, GriddingOptions) and (options.intervals_out or 1) > 1
    if options.clips_interval and not is_divided:
        end = min(end, len(timeline.times_s))
    return first, end


def _interval_edges(timeline: Timeline | None, options: GriddingOptions) -> Array:
    if not timeline:
        return np.zeros(2, int)
    first, end = _chosen_steps(timeline, options)
    if (count := options.intervals_out or 1) > end - first:
        template = "{intervals_out} is {}, but there are only {} times"
        raise ValueError(Message(template, count, end - first))
    return first + (end - first) * np.arange(count + 1) // count


def _check_for_a_list(observation: Observation, polarisations: tuple[str, ...]) -> None:
    if polarisations[0] != "I":
        raise ValueError(
            Message("{save_source_list} is of Stokes I, which must come first in {pol}")
        )
    if not observation.centre.frame.agrees_with(J2000):
        raise ValueError(f"a source list is in J2000, and the field in {observation.centre.frame}")


def _cosines(shift: tuple[Any, ...], phase_centre: PhaseCentre) -> tuple[float, float]:
    """The l and m of the image's centre."""
    if len(shift) == 1:
        direction = phase_centre.in_this_frame(shift[0])
    elif phase_centre.frame.axes == ("RA", "DEC"):
        direction = angles.direction_rad(*shift)
    else:
        raise ValueError(
            Message("{shift} takes RA and Dec, but the field is in {}", phase_centre.frame)
        )
    l, m, n = phase_centre.cosines_of(*direction)
    if n <= 0:
        away = math.degrees(math.acos(max(n, -1)))
        place = f"({phase_centre.longitude_deg:.4f}, {phase_centre.latitude_deg:.4f})"
        raise ValueError(
            Message("{shift} must lie within 90 degrees of {}, not {:.0f}", place, away)
        )
    return l, m
