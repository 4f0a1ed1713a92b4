"""From files and options to a job, and what is then told of that job."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.formats import angles, choosing
from rascil_hankel.formats.choosing import Timeline
from rascil_hankel.formats.directions import PhaseCentre
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_image import stokes_axis
from rascil_hankel.formats.observation import Observation
from rascil_hankel.formats.opening import open_fields
from rascil_hankel.formats.several import as_one, check_one_field
from rascil_hankel.imaging.combining import NOT_FINITE
from rascil_hankel.imaging.cube import Cube
from rascil_hankel.imaging.job import ImagingJob, needs_double
from rascil_hankel.imaging.options import DataOptions, GriddingOptions
from rascil_hankel.imaging.results import Summary
from rascil_hankel.imaging.runner import Runner
from rascil_hankel.imaging.selection import Selection, Tally, usual_polarisations
from rascil_hankel.imaging.sizing import choose_geometry
from rascil_hankel.imaging.weighting import Weighting


def narrow(
    fields: Sequence[Observation], options: DataOptions, needs_times: bool = False
) -> Timeline | None:
    """Keep only the chosen channels and times. Returns the fields' timeline, if it was needed."""
    if options.spw:
        choosing.choose_spws(fields, options.spw)
    if options.channel_range:
        choosing.choose_channels(fields, options.channel_range)
    timeline = Timeline(fields) if options.interval or needs_times else None
    if timeline and options.interval:
        choosing.choose_times(fields, timeline, options.interval)
    return timeline


class Input:
    """The files, opened, with what is chosen of them."""

    def __init__(
        self, files: list[Path], options: GriddingOptions, intervals: int | None = None
    ) -> None:
        self._files, self._options = files, options
        self._fields = open_fields(
            files, options.field, options.data_column, options.weight_column, options.scale
        )
        if options.subtract_model:
            for field in self._fields:
                field.subtract_model()
        self.timeline = narrow(self._fields, options, needs_times=bool(intervals))
        #: The steps of time at which the intervals begin, and the end of the last.
        self.edges, starts_s = np.zeros(2, int), np.zeros(0)
        observation = as_one(self._fields)
        if self.timeline:
            first, end = options.interval or (0, len(self.timeline.times_s))
            if (count := intervals or 1) > end - first:
                raise ValueError(
                    f"--intervals-out is {count}, but there are only {end - first} times"
                )
            self.edges = first + (end - first) * np.arange(count + 1) // count
            starts_s = self.timeline.times_s[self.edges[1:-1]]
            if options.interval and observation.description.start_mjd > 0:
                start_mjd = self.timeline.times_s[first] / 86400
                observation.description = observation.description._replace(start_mjd=start_mjd)
        self._centre = _cosines(options.shift, observation.centre) if options.shift else (0.0, 0.0)
        polarisations = options.pol or usual_polarisations(observation)
        stokes_axis(polarisations)  # which refuses those that FITS cannot hold
        self._selection = Selection(
            observation,
            polarisations,
            bands=options.channels_out,
            uv_range=(options.minuv_l, options.maxuv_l),
            autocorrelations=options.autocorrelations,
            double=needs_double(options.settings),
            interval_starts_s=starts_s,
        )

    def job(self, runner: Runner, psf: bool) -> ImagingJob:
        options = self._options
        shape, cell_rad = choose_geometry(self._selection, options.shape, options.scale, runner)
        radius_rad = math.hypot(*self._centre) + math.hypot(*shape) * cell_rad / 2
        check_one_field(self._fields, cell_rad, radius_rad)
        weighting = Weighting(
            scheme=options.weight,
            robust=options.robust or 0.0,
            joins_bands=options.shares_weights and options.channels_out > 1,
            taper_rad=options.taper_gaussian or 0.0,
            inner_taper=(options.minuv_l, options.taper_inner_tukey or 0.0),
        )
        return ImagingJob(
            self._selection,
            shape,
            cell_rad,
            options.settings,
            weighting=weighting,
            psf=psf,
            centre=self._centre,
            memory_mb=options.memory_mb,
        )

    def provenance(self, tally: Tally) -> dict[str, Any]:
        """For an image's HISTORY."""
        options, observation = self._options, self._selection.observation
        lists = {name: getattr(options, name) for name in ("spw", "interval", "channel_range")}
        weighting = {
            "mf_weighting": options.shares_weights,
            "taper_gaussian_arcsec": math.degrees(options.taper_gaussian or 0) * 3600,
            "taper_inner_tukey": options.taper_inner_tukey,
        }
        robust = f" {options.robust or 0:g}" if options.weight == "briggs" else ""
        return {
            "input": ", ".join(file.name for file in self._files),
            "column": observation.column + (" less the model" if options.subtract_model else ""),
            "weight_column": tally.weights,
            "field": observation.description.target,
            **{name: " ".join(map(str, numbers)) for name, numbers in lists.items() if numbers},
            "weight": options.weight + robust,
            **{name: value for name, value in weighting.items() if value},
            "uv_range_wavelengths": f"{options.minuv_l:g} to {options.maxuv_l:g}",
            "autocorrelations": options.autocorrelations,
            **{
                name: value
                for name, value in options.settings.as_dict().items()
                if name != "cache_mb"
            },
        }

    def summary(self, cube: Cube) -> Summary:
        """It also warns of any doubts."""
        described, column = cube.described(), self._selection.observation.column
        if count := cube.tally.dropped[NOT_FINITE]:
            warn("dropped %d unflagged NaN or infinite samples", count)
        if cube.is_zero:
            warn(
                "the image is zero: if %s has not been filled, choose another --data-column", column
            )
        if (described.frequency_errors_hz > described.widths_hz / 2).any():
            warn(
                "the planes are too uneven for the frequency axis, which is off by up to %.3g MHz: "
                "take their frequencies from the table PLANES",
                described.frequency_errors_hz.max() / 1e6,
            )
        return Summary(
            shape=(described.pixels.shape[3], described.pixels.shape[2]),
            scale_rad=described.cell_rad[0],
            chosen=tuple(
                name for name in ("size", "scale") if getattr(self._options, name) is None
            ),
            polarisations=described.polarisations,
            samples=cube.tally.imaged,
            column=column,
            weights=cube.tally.weights,
            dropped=cube.tally.causes,
        )


def _cosines(shift: tuple[Any, ...], phase_centre: PhaseCentre) -> tuple[float, float]:
    """The l and m of the image's centre."""
    if len(shift) == 1:
        direction = phase_centre.in_this_frame(shift[0])
    elif phase_centre.frame.axes == ("RA", "DEC"):
        direction = angles.direction_rad(*shift)
    else:
        raise ValueError(f"--shift takes RA and Dec, but the field is in {phase_centre.frame}")
    l, m, n = phase_centre.cosines_of(*direction)
    if n <= 0:
        away = math.degrees(math.acos(max(n, -1)))
        place = f"({phase_centre.longitude_deg:.4f}, {phase_centre.latitude_deg:.4f})"
        raise ValueError(f"--shift must lie within 90 degrees of {place}, not {away:.0f}")
    return l, m
