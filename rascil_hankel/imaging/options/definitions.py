"""The options of `image`, `clean` and `predict`, each defined once as a keyword and as a flag."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.core.arrays import Array
from rascil_hankel.core.config import read_config
from rascil_hankel.core.settings import Settings
from rascil_hankel.core.spelling import Message
from rascil_hankel.core.variables import ENVIRONMENT_VARIABLE
from rascil_hankel.imaging.options import values
from rascil_hankel.imaging.options.describing import (
    FILE_DEFAULTS,
    SETTINGS,
    Keyword,
    named_file,
    option,
    switch,
)
from rascil_hankel.imaging.options.values import count, number, path, positive, several
from rascil_hankel.imaging.options.weighting import Tapers, Weighting

_SCHEMES = "natural", "uniform", "briggs"
_SPAN = {"nargs": 2, "metavar": ("FIRST", "END")}
_AUTO_MASK = 5.0
_AUTO_THRESHOLD = 1.0
_MOST_UNFITTED_BANDS = 4  # through which a source list's polynomial passes exactly
SomeOptions = TypeVar("SomeOptions", bound="DataOptions")


@dataclass(frozen=True)
class DataOptions:
    """The options that say which data are used, and where the work is done."""

    settings: Settings
    field: str | None = option(None, values.text, "a number or a name, a list such as 0,1, or all")
    spw: tuple[int, ...] | None = option(
        None, several(values.whole), "spectral windows, such as 0,2", "LIST"
    )
    interval: tuple[int, int] | None = option(
        None, several(values.integer, 2), "times, counted from 0, up to but without END", **_SPAN
    )
    channel_range: tuple[int, int] | None = option(
        None, several(values.integer, 2), "channels, counted likewise by rising frequency", **_SPAN
    )
    facet_regions: Path | None = option(None, path, "facets, as DS9's polygons", "FILE")
    facet_solutions: tuple[Path, ...] | None = option(
        None, values.paths, "their gains: an H5Parm file, or one for each set with commas", "FILES"
    )
    solution_tables: tuple[str, ...] | None = option(
        None, several(values.text), "such as amplitude000,phase000 (default: all)", "LIST"
    )
    solution_directions_check: bool = switch(
        "require as many directions as facets (default: yes)", default=True
    )
    scalar_visibilities: bool = switch("let no polarisation leak into another by the gains")
    diagonal_visibilities: bool = switch("apply the gains to the parallel hands alone")
    apply_facet_beam: bool = switch("multiply each facet's gains by the antennas' beams")
    facet_beam_update: float = option(
        120.0, values.seconds, "renew those beams so often (default: 120)", "SECONDS"
    )
    use_differential_lofar_beam: bool = switch("the data are corrected for the centre's beam")
    beam_model: str | None = option(
        None, values.text, "hamaker or lobes for LOFAR, and fee or analytic for the MWA", "NAME"
    )
    mwa_path: Path | None = option(None, path, "the folder of the MWA's coefficients", "FOLDER")
    beam_image: Path | None = option(None, path, "take the power beam from this image", "FITS")
    memory_mb: int | None = option(
        None, count, "for the samples (default: 2048, or more for a clean or a huge image)", "N"
    )
    scheduler: str | None = option(None, values.text, "use this Dask cluster", "ADDRESS")
    workers: int | None = option(None, count, "use a local Dask cluster", "N")
    config: Path | None = option(
        None,
        path,
        f"a TOML file of settings (default: the one that {ENVIRONMENT_VARIABLE} names)",
        "FILE",
    )

    @classmethod
    def keywords(cls) -> dict[str, Keyword]:
        """All but the gridder's settings."""
        return {entry.name: entry.metadata["keyword"] for entry in fields(cls) if entry.metadata}

    @classmethod
    def read(cls: type[SomeOptions], given: Mapping[str, Any]) -> SomeOptions:
        """The record of those of a call's values that are its options. None is the default."""
        options = {}
        for name, keyword in cls.keywords().items():
            if given.get(name) is not None:
                try:
                    options[name] = keyword.read(given[name])
                except ValueError as error:
                    raise ValueError(Message(f"{{{name}}}: {{}}", error)) from None
        settings = {name: given[name] for name in SETTINGS if given.get(name) is not None}
        stored = read_config(options.get("config"))
        return cls(Settings(**FILE_DEFAULTS | stored | settings), **options)

    def __post_init__(self) -> None:
        for fault, applies in self._faults().items():
            if applies:
                raise ValueError(Message(fault))

    def _faults(self) -> dict[str, Any]:
        """What can be refused before any file is read, and whether it applies."""
        describes_beam = self.beam_image or self.beam_model or self.mwa_path
        return {
            "{scheduler} and {workers} exclude each other": self.scheduler and self.workers,
            "{facet_solutions} and {apply_facet_beam} need {facet_regions}": (
                self.has_gains and not self.facet_regions
            ),
            "{solution_tables} needs {facet_solutions}": (
                self.solution_tables and not self.facet_solutions
            ),
            "facets and beams need {method} auto": (
                (self.facet_regions or self.has_beam) and self.settings.method != "auto"
            ),
            "{beam_image}, {beam_model}, {mwa_path} and {use_differential_lofar_beam} need "
            "{apply_facet_beam} or, in imaging, {apply_primary_beam}": (
                (describes_beam or self.use_differential_lofar_beam) and not self.has_beam
            ),
        }

    @property
    def has_gains(self) -> bool:
        """Whether the antennas see each facet with gains of its own."""
        return bool(self.facet_solutions) or self.apply_facet_beam

    @property
    def has_beam(self) -> bool:
        return self.apply_facet_beam

    @property
    def is_corrected(self) -> bool:
        """Whether the true sky differs from the one that the antennas see."""
        return self.has_gains or self.has_beam

    @property
    def target(self) -> tuple[str, int]:
        """The column that a model goes to, and the sign with which it is added; or zero."""
        return "MODEL_DATA", 0

    @property
    def clips_interval(self) -> bool:
        """Whether an undivided `interval` may end beyond the last time."""
        return False


@dataclass(frozen=True)
class PredictOptions(DataOptions):
    fit_spectral_pol: int | None = option(
        None, count, "give each channel the polynomial of N terms that fits the planes", "N"
    )
    column: str = option(
        "MODEL_DATA", values.column, "the column to write (default: MODEL_DATA)", "NAME"
    )
    add: bool = switch("add the model to the column")
    subtract: bool = switch("subtract the model from the column")

    def _faults(self) -> dict[str, Any]:
        both = self.add and self.subtract
        return super()._faults() | {"{add} and {subtract} exclude each other": both}

    @property
    def target(self) -> tuple[str, int]:
        return self.column, 1 if self.add else -1 if self.subtract else 0


@dataclass(frozen=True)
class GriddingOptions(DataOptions):
    """What `image` and `clean` share. Angles are in radians."""

    output: Path | None = option(None, path, "the image, after which other files are named", "FITS")
    overwrite: bool = switch("replace existing output")
    png: Path | bool = named_file("write a picture too (default: OUTPUT.png)", "PNG")
    size: tuple[int, ...] | None = option(
        None, several(count), "pixels: one number, or width and height", "N", nargs="+"
    )
    scale: float | None = option(None, values.pixel_rad, "the pixel size, such as 60asec", "ANGLE")
    shift: tuple[Any, ...] | None = option(
        None,
        values.direction,
        "the image's centre, such as 08h20m00s -42d45m00s, 08:20:00 -42:45:00 or 125 -42.75",
        ("RA", "DEC"),
        nargs=2,
    )
    data_column: str | None = option(
        None, values.text, "default: CORRECTED_DATA if there is one, else DATA", "NAME"
    )
    subtract_model: bool = switch("image the data less MODEL_DATA")
    weight_column: str | None = option(
        None, values.text, "or none (default: WEIGHT_SPECTRUM, else WEIGHT)", "NAME"
    )
    channels_out: int = option(1, count, "the bands of a cube", "N")
    intervals_out: int | None = option(
        None, count, "an image for each of N equal runs of times, along a time axis", "N"
    )
    pol: tuple[str, ...] | None = option(
        None, values.polarisations, "such as I, IQUV or XX,YY (default: I, or a lone hand)"
    )
    weight: str = option("natural", values.one_of(*_SCHEMES), "default: natural", choices=_SCHEMES)
    robust: float | None = option(None, number, "for Briggs weights (default: 0)", "R")
    mf_weighting: bool | None = switch("weight all bands on one grid, which suits their mean")
    taper_gaussian: float | None = option(
        None, values.taper_rad, "taper the weights towards a beam of this full width", "ANGLE"
    )
    taper_inner_tukey: float | None = option(
        None,
        values.not_negative,
        "raise the weights from zero over so many wavelengths, from the shortest baseline",
        "UV",
    )
    taper_tukey: float | None = option(
        None, values.not_negative, "lower them likewise, towards the longest baseline", "UV"
    )
    taper_edge: float | None = option(
        None, values.not_negative, "leave this margin empty within the pixels' uv plane", "UV"
    )
    taper_edge_tukey: float | None = option(
        None, values.not_negative, "raise the weights over so many wavelengths from there", "UV"
    )
    minuv_l: float = option(0.0, number, "the shortest baseline, in wavelengths", "UV")
    maxuv_l: float = option(math.inf, number, "the longest baseline, in wavelengths", "UV")
    minuvw_m: float = option(0.0, number, "the shortest baseline, in metres", "METRES")
    maxuvw_m: float = option(math.inf, number, "the longest baseline, in metres", "METRES")
    uv_cells: bool | None = switch(
        "taper and cut whole cells of the weighting grid (default: unless natural)", default=None
    )
    padding: float = option(
        1.2, values.padding, "the weighting grid is for a field so much wider (default: 1.2)", "X"
    )
    super_weight: float = option(1.0, values.cell_factor, "enlarge its cells (default: 1)", "X")
    weighting_rank_filter: float = option(
        3.0, values.not_negative, "cap a cell's weight at X times the local mean (default: 3)", "X"
    )
    weighting_rank_filter_size: int = option(
        16, values.window_cells, "the side of that mean's window, in cells (default: 16)", "N"
    )
    autocorrelations: bool = switch("keep the autocorrelations")
    beam_size: float | None = option(
        None, values.beam_rad, "restore with a round beam of this full width", "ANGLE"
    )
    beam_shape: tuple[float, float, float] | None = option(
        None, values.beam_shape_rad, "restore with this beam", ("MAJOR", "MINOR", "ANGLE"), nargs=3
    )
    circular_beam: bool = switch("restore with the round beam that fits the PSF")
    theoretic_beam: bool = switch("take one over the longest baseline for the beam")
    beam_fitting_size: float | None = option(
        None, positive, "fit the beam in a box of so many beams (default: its own reach)", "BEAMS"
    )
    save_uv: bool = switch("write the Fourier transforms of the residual and the PSF too")
    feather_size: int | None = option(
        None, values.whole, "blend facets over this radius (default: 1/100 of a side)", "PIXELS"
    )
    dd_psf_grid: tuple[int, int] = option(
        (1, 1), several(count, 2), "a PSF for each of so many cells", ("WIDTH", "HEIGHT"), nargs=2
    )
    apply_primary_beam: bool = switch("write the beam, and images that are divided by it")
    primary_beam_limit: float = option(
        0.005, values.not_negative, "blank those where the beam is so low (default: 0.005)", "LEVEL"
    )

    @property
    def has_beam(self) -> bool:
        return self.apply_facet_beam or self.apply_primary_beam

    @property
    def _psf_kinds(self) -> tuple[str, ...]:
        return ("psf",) if self.dd_psf_grid == (1, 1) else ("psf", "cell-psfs")

    @property
    def shape(self) -> tuple[int, int] | None:
        """The width and the height."""
        return (self.size[0], self.size[-1]) if self.size else None

    @property
    def weighting(self) -> Weighting:
        shares_grid = self.joins_bands if self.mf_weighting is None else self.mf_weighting
        return Weighting(
            scheme=self.weight,
            robust=self.robust or 0.0,
            joins_bands=shares_grid and self.channels_out > 1,
            padding=self.padding,
            super_weight=self.super_weight,
            rank_limit=self.weighting_rank_filter,
            rank_window=self.weighting_rank_filter_size,
            tapers=Tapers(
                gaussian_rad=self.taper_gaussian or 0.0,
                shortest=self.minuv_l,
                inner_width=self.taper_inner_tukey or 0.0,
                longest=self.maxuv_l,
                outer_width=self.taper_tukey or 0.0,
                edge=self.taper_edge or 0.0,
                edge_width=self.taper_edge_tukey or 0.0,
            ),
            tapers_cells=self.weight != "natural" if self.uv_cells is None else self.uv_cells,
        )

    @property
    def beam_rad(self) -> tuple[float, float, float] | None:
        """The restoring beam's two full widths and its angle, if they are given."""
        return (self.beam_size, self.beam_size, 0.0) if self.beam_size else self.beam_shape

    @property
    def keeps_blanks(self) -> bool:
        """Whether windows without data take planes, and a run without any gives blank images."""
        return False

    # What follows is how a dirty image differs from a clean.

    @property
    def kinds(self) -> tuple[str, ...]:
        """The products, in the order in which a plane gives them."""
        return ("dirty",)

    @property
    def rules(self) -> CleanRules | None:
        return None

    @property
    def joins_bands(self) -> bool:
        return False

    @property
    def mask(self) -> Path | Array | None:
        return None

    @property
    def margins(self) -> tuple[float, float]:
        """What a clean spares: an angle from the horizon, and a share of each side."""
        return 0.0, 0.0

    @property
    def continues(self) -> bool:
        return False

    @property
    def updates_model(self) -> bool:
        return False

    def _faults(self) -> dict[str, Any]:
        is_robust_wrong = self.robust is not None and not (
            self.weight == "briggs" and abs(self.robust) <= 10
        )
        return super()._faults() | {
            "{shift} needs {method} auto": self.shift and self.settings.method != "auto",
            "{dd_psf_grid} needs {method} auto, and in a dirty image {psf}": (
                self.dd_psf_grid != (1, 1)
                and (self.settings.method != "auto" or "psf" not in self.kinds)
            ),
            "{feather_size} needs {facet_regions}": self.feather_size and not self.facet_regions,
            "{size} takes one number, or width and height": len(self.size or ()) > 2,
            "{robust} needs {weight} briggs, and a value from -10 to 10": is_robust_wrong,
            "{minuv_l} must lie between 0 and {maxuv_l}": not 0 <= self.minuv_l <= self.maxuv_l,
            "{minuvw_m} must lie between 0 and {maxuvw_m}": not 0 <= self.minuvw_m <= self.maxuvw_m,
            "{taper_tukey} needs {maxuv_l}": self.taper_tukey and self.maxuv_l == math.inf,
            "{beam_size} and {beam_shape} exclude each other": self.beam_size and self.beam_shape,
            "{png} needs a path, or an {output} to be named after": (
                self.png is True and not self.output
            ),
        }


@dataclass(frozen=True)
class ImageOptions(GriddingOptions):
    psf: Path | bool = named_file("make the PSF too (default: OUTPUT-psf.fits)", "FITS")

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("dirty", *self._psf_kinds) if self.psf else ("dirty",)


@dataclass(frozen=True)
class CleanOptions(GriddingOptions):
    weight: str = option("briggs", values.one_of(*_SCHEMES), "default: briggs", choices=_SCHEMES)
    mf_weighting: bool | None = switch(
        "weight all bands on one grid (default: if they are joined)", default=None
    )
    niter: int = option(1_000_000, values.whole, "minor iterations, at most (default: 1e6)", "N")
    nmiter: int = option(50, values.whole, "major cycles, at most; 0 for any (default: 50)", "N")
    gain: float = option(0.1, values.share, "of a minor iteration (default: 0.1)")
    mgain: float = option(0.8, values.share, "of a major cycle (default: 0.8)")
    threshold: float | None = option(
        None, values.flux_jy, "stop at this peak, such as 0.002 or 2mJy", "FLUX"
    )
    auto_threshold: float | None = option(
        None,
        positive,
        "stop at this many times the noise (default: 1, if no threshold is given)",
        "SIGMAS",
    )
    auto_mask: float | None = option(
        None,
        positive,
        "below this, clean only what has been found (default: 5, if no threshold is given)",
        "SIGMAS",
    )
    fits_mask: Path | Array | None = option(
        None, values.path_or_array, "clean only where this image is not zero", "FITS"
    )
    auto_mask_nmiter: int | None = option(
        None, count, "major cycles, at most, once the automatic mask is complete", "N"
    )
    horizon_mask: float | None = option(
        None, values.elevation_rad, "clean nothing within this angle of the horizon", "ANGLE"
    )
    clean_border: float = option(
        0.0, values.border_percent, "clean nothing in this share of each side", "PERCENT"
    )
    local_rms: bool = switch("let the noise vary across the image")
    local_rms_window: float = option(25.0, positive, "its window, in beams (default: 25)", "BEAMS")
    local_rms_strength: float = option(
        1.0, values.strength, "the power of the local noise over the usual (default: 1)", "POWER"
    )
    negative: bool = switch("allow negative components (default: yes)", default=True)
    stop_negative: bool = switch("stop at the first negative component")
    multiscale: bool = switch("use Gaussians as well as points (default: yes)", default=True)
    multiscale_scales: tuple[float, ...] | None = option(
        None, several(values.size_in_pixels), "their sizes in pixels, such as 0,12,24", "LIST"
    )
    multiscale_scale_bias: float = option(
        0.6, positive, "a lower one favours the wide scales (default: 0.6)", "BIAS"
    )
    multiscale_max_scales: int | None = option(None, count, "the most scales to choose", "N")
    join_channels: bool = switch("clean the bands together (default: yes)", default=True)
    join_polarizations: bool = switch("find peaks in the polarisations' sum of squares")
    squared_channel_joining: bool = switch("find peaks in the bands' sum of squares")
    fit_spectral_pol: int | None = option(
        None, count, "fit each component with a polynomial of N terms in frequency", "N"
    )
    fit_spectral_log_pol: int | None = option(
        None, count, "fit it with a power law of N terms: 2 for a spectral index", "N"
    )
    dirty: Path | bool = named_file("keep the dirty image too (default: OUTPUT-dirty.fits)", "FITS")
    save_source_list: bool = switch("write OUTPUT-sources.txt too")
    update_model: bool = switch("fill MODEL_DATA with the model at the end")
    continue_: bool = switch("go on from OUTPUT-model.fits")

    @property
    def kinds(self) -> tuple[str, ...]:
        dirty = ("dirty",) if self.dirty else ()
        sources = ("sources",) if self.save_source_list else ()
        return *dirty, *self._psf_kinds, "model", "residual", "image", *sources

    @property
    def rules(self) -> CleanRules:
        """The clean's rules, with the defaults that depend on other options."""
        rules = {field.name: getattr(self, field.name) for field in fields(CleanRules)}
        if self.threshold is None and not self.auto_threshold:
            rules["auto_mask"] = self.auto_mask or _AUTO_MASK
            rules["auto_threshold"] = min(_AUTO_THRESHOLD, rules["auto_mask"] / 2)
        if self.save_source_list and self.channels_out > 1 and not self._spectral_terms:
            rules["fit_spectral_pol"] = self.channels_out
        if self.mgain == 1:  # one minor cycle cannot do it all, as it knows only a part of the PSF
            rules["mgain"] = CleanRules.mgain
        rules["threshold"] = self.threshold or 0.0
        return CleanRules(**rules)

    @property
    def _spectral_terms(self) -> int:
        return self.fit_spectral_pol or self.fit_spectral_log_pol or 0

    @property
    def joins_bands(self) -> bool:
        return self.join_channels

    @property
    def mask(self) -> Path | Array | None:
        return self.fits_mask

    @property
    def margins(self) -> tuple[float, float]:
        return self.horizon_mask or 0.0, self.clean_border / 100

    @property
    def continues(self) -> bool:
        return self.continue_

    @property
    def updates_model(self) -> bool:
        return self.update_model

    def _faults(self) -> dict[str, Any]:
        is_apart = not self.join_channels and self.channels_out > 1
        sums_squares = self.join_polarizations or self.squared_channel_joining
        has_scale_options = self.multiscale_scales or self.multiscale_max_scales
        return super()._faults() | {
            "{auto_threshold} must be less than {auto_mask}": (
                self.auto_mask and (self.auto_threshold or 0) >= self.auto_mask
            ),
            "{fit_spectral_pol} and {fit_spectral_log_pol} need at least as many {channels_out}": (
                self._spectral_terms > self.channels_out
            ),
            "{fit_spectral_pol}, {squared_channel_joining} and {save_source_list} need joined "
            "bands: leave out {no_join_channels}": (
                is_apart
                and (self._spectral_terms or self.squared_channel_joining or self.save_source_list)
            ),
            "{save_source_list} needs {fit_spectral_pol} for so many bands": (
                self.save_source_list
                and self.channels_out > _MOST_UNFITTED_BANDS
                and not self._spectral_terms
            ),
            "a sum of squares has no sign: leave out {no_negative} and {stop_negative}": (
                sums_squares and (self.stop_negative or not self.negative)
            ),
            "{multiscale_scales} and {multiscale_max_scales} exclude {no_multiscale}": (
                has_scale_options and not self.multiscale
            ),
            "{fit_spectral_pol} and {fit_spectral_log_pol} exclude each other": (
                self.fit_spectral_pol and self.fit_spectral_log_pol
            ),
        }
