"""The options of `image`, `clean` and `predict`, each defined once as a keyword and as a flag."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from dataclasses import field as dataclass_field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.config import read_config
from rascil_hankel.core.settings import OPTIONS, Settings, nearest_word
from rascil_hankel.core.variables import ENVIRONMENT_VARIABLE
from rascil_hankel.imaging import values
from rascil_hankel.imaging.values import Reader, count, number, path, positive, several, switch

#: The gridder's settings for files, where they differ from those for arrays. WSClean has no 1/n.
FILE_DEFAULTS: dict[str, Any] = {"divide_by_n": False}
#: A file's plans are each used once, so none is cached.
SETTINGS = [name for name in OPTIONS if name != "cache_mb"]
_SCHEMES = "natural", "uniform", "briggs"
_SPAN = {"nargs": 2, "metavar": ("FIRST", "END")}
SomeOptions = TypeVar("SomeOptions", bound="DataOptions")


class Keyword(NamedTuple):
    default: Any
    read: Reader
    help: str
    flag_details: dict[str, Any]  # for argparse


def _option(default: Any, read: Reader, help: str, metavar: Any = None, **details: Any) -> Any:
    keyword = Keyword(default, read, help, details | ({"metavar": metavar} if metavar else {}))
    return dataclass_field(default=default, metadata={"keyword": keyword})


def _switch(help: str, default: bool = False) -> Any:
    return _option(default, switch, help)


@dataclass(frozen=True)
class DataOptions:
    """Which data are used, and where the work is done."""

    settings: Settings
    field: str | None = _option(None, values.text, "a number or a name, or a list such as 0,1")
    spw: tuple[int, ...] | None = _option(
        None, several(values.whole), "spectral windows, such as 0,2", "LIST"
    )
    interval: tuple[int, int] | None = _option(
        None, several(values.integer, 2), "times, counted from 0, up to but without END", **_SPAN
    )
    channel_range: tuple[int, int] | None = _option(
        None, several(values.integer, 2), "channels, counted likewise by rising frequency", **_SPAN
    )
    memory_mb: int | None = _option(
        None, count, "for the samples (default: 2048, or more for a very large image)", "N"
    )
    scheduler: str | None = _option(None, values.text, "use this Dask cluster", "ADDRESS")
    workers: int | None = _option(None, count, "use a local Dask cluster", "N")
    config: Path | None = _option(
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
        """From a caller's keywords. None stands for the default."""
        keywords, options, settings = cls.keywords(), {}, {}
        for name, value in given.items():
            if name.startswith("no_") and isinstance(value, bool):  # as its flag is spelled
                name, value = name.removeprefix("no_"), not value
            if name not in keywords and name not in SETTINGS:
                nearest = nearest_word(name, [*keywords, *SETTINGS])
                raise TypeError(f"unknown keyword {name!r}; the nearest is {nearest!r}")
            if value is None:
                continue
            if name in SETTINGS:
                settings[name] = value
                continue
            try:
                options[name] = keywords[name].read(value)
            except ValueError as error:
                raise ValueError(f"{flag_of(name)}: {error}") from None
        stored = read_config(options.get("config"))
        result = cls(Settings(**FILE_DEFAULTS | stored | settings), **options)
        result.check()
        return result

    def check(self) -> None:
        """Refuse what can be refused before any file is read."""
        if self.scheduler and self.workers:
            raise ValueError("--scheduler and --workers exclude each other")


def flag_of(keyword: str) -> str:
    return "--" + keyword.rstrip("_").replace("_", "-")


@dataclass(frozen=True)
class PredictOptions(DataOptions):
    fit_spectral_pol: int | None = _option(
        None, count, "give each channel the polynomial of N terms that fits the planes", "N"
    )
    column: str = _option(
        "MODEL_DATA", values.column, "the column to write (default: MODEL_DATA)", "NAME"
    )
    add: bool = _switch("add the model to the column")
    subtract: bool = _switch("subtract the model from the column")

    def check(self) -> None:
        super().check()
        if self.add and self.subtract:
            raise ValueError("--add and --subtract exclude each other")


@dataclass(frozen=True)
class GriddingOptions(DataOptions):
    """What `image` and `clean` share. Angles are in radians."""

    output: Path | None = _option(
        None, path, "the image, after which other files are named", "FITS"
    )
    overwrite: bool = _switch("replace existing output")
    png: Path | bool = _option(
        False,
        values.path_or_default,
        "write a picture too (default: OUTPUT.png)",
        "PNG",
        nargs="?",
        const=True,
    )
    size: tuple[int, ...] | None = _option(
        None, several(count), "pixels: one number, or width and height", "N", nargs="+"
    )
    scale: float | None = _option(None, values.pixel_rad, "the pixel size, such as 60asec", "ANGLE")
    shift: tuple[Any, ...] | None = _option(
        None,
        values.direction,
        "the image's centre, such as 08h20m00s -42d45m00s, 08:20:00 -42:45:00 or 125 -42.75",
        ("RA", "DEC"),
        nargs=2,
    )
    data_column: str | None = _option(
        None, values.text, "default: CORRECTED_DATA if there is one, else DATA", "NAME"
    )
    subtract_model: bool = _switch("image the data less MODEL_DATA")
    weight_column: str | None = _option(
        None, values.text, "or none (default: WEIGHT_SPECTRUM, else WEIGHT)", "NAME"
    )
    channels_out: int = _option(1, count, "the bands of a cube", "N")
    pol: tuple[str, ...] | None = _option(
        None, values.polarisations, "such as I, IQUV or XX,YY (default: I, or a lone hand)"
    )
    weight: str = _option("natural", values.one_of(*_SCHEMES), "default: natural", choices=_SCHEMES)
    robust: float | None = _option(None, number, "for Briggs weights (default: 0)", "R")
    mf_weighting: bool | None = _switch("weight all bands on one grid, which suits their mean")
    taper_gaussian: float | None = _option(
        None, values.taper_rad, "taper the weights towards a beam of this full width", "ANGLE"
    )
    taper_inner_tukey: float | None = _option(
        None,
        values.not_negative,
        "raise the weights from zero over so many wavelengths, from the shortest baseline",
        "UV",
    )
    minuv_l: float = _option(0.0, number, "the shortest baseline, in wavelengths", "UV")
    maxuv_l: float = _option(math.inf, number, "the longest baseline, in wavelengths", "UV")
    autocorrelations: bool = _switch("keep the autocorrelations")

    @property
    def shares_weights(self) -> bool:
        """Whether the bands are weighted on one grid."""
        return bool(self.mf_weighting)

    @property
    def shape(self) -> tuple[int, int] | None:
        """The width and the height."""
        return (self.size[0], self.size[-1]) if self.size else None

    def check(self) -> None:
        super().check()
        if self.shift and self.settings.method != "auto":
            raise ValueError(f"--shift needs --method auto, not {self.settings.method}")
        if self.size and len(self.size) > 2:
            raise ValueError("--size takes one number, or width and height")
        if self.robust is not None and (self.weight != "briggs" or not abs(self.robust) <= 10):
            raise ValueError("--robust needs --weight briggs, and a value from -10 to 10")
        if not 0 <= self.minuv_l <= self.maxuv_l:
            raise ValueError("--minuv-l must lie between 0 and --maxuv-l")
        if self.png is True and not self.output:
            raise ValueError("--png needs a path, or an --output to be named after")


@dataclass(frozen=True)
class ImageOptions(GriddingOptions):
    psf: Path | bool = _option(
        False,
        values.path_or_default,
        "make the PSF too (default: OUTPUT-psf.fits)",
        "FITS",
        nargs="?",
        const=True,
    )
    intervals_out: int | None = _option(
        None, count, "an image for each of N equal runs of times, along a time axis", "N"
    )


@dataclass(frozen=True)
class CleanOptions(GriddingOptions):
    weight: str = _option("briggs", values.one_of(*_SCHEMES), "default: briggs", choices=_SCHEMES)
    mf_weighting: bool | None = _option(
        None, switch, "weight all bands on one grid (default: if they are joined)"
    )
    niter: int = _option(1_000_000, values.whole, "minor iterations, at most (default: 1e6)", "N")
    nmiter: int = _option(50, values.whole, "major cycles, at most; 0 for any (default: 50)", "N")
    gain: float = _option(0.1, values.share, "of a minor iteration (default: 0.1)")
    mgain: float = _option(0.8, values.share, "of a major cycle (default: 0.8)")
    threshold: float | None = _option(
        None, values.flux_jy, "stop at this peak, such as 0.002 or 2mJy", "FLUX"
    )
    auto_threshold: float | None = _option(
        None,
        positive,
        "stop at this many times the noise (default: 1, if no threshold is given)",
        "SIGMAS",
    )
    auto_mask: float | None = _option(
        None,
        positive,
        "below this, clean only what has been found (default: 5, if no threshold is given)",
        "SIGMAS",
    )
    fits_mask: Path | Array | None = _option(
        None, values.path_or_array, "clean only where this image is not zero", "FITS"
    )
    local_rms: bool = _switch("let the noise vary across the image")
    local_rms_window: float = _option(25.0, positive, "its window, in beams (default: 25)", "BEAMS")
    negative: bool = _switch("allow negative components (default: yes)", default=True)
    stop_negative: bool = _switch("stop at the first negative component")
    multiscale: bool = _switch("use Gaussians as well as points (default: yes)", default=True)
    multiscale_scales: tuple[float, ...] | None = _option(
        None, several(values.size_in_pixels), "their sizes in pixels, such as 0,12,24", "LIST"
    )
    multiscale_scale_bias: float = _option(
        0.6, positive, "a lower one favours the wide scales (default: 0.6)", "BIAS"
    )
    multiscale_max_scales: int | None = _option(None, count, "the most scales to choose", "N")
    join_channels: bool = _switch("clean the bands together (default: yes)", default=True)
    join_polarizations: bool = _switch("find peaks in the polarisations' sum of squares")
    squared_channel_joining: bool = _switch("find peaks in the bands' sum of squares")
    fit_spectral_pol: int | None = _option(
        None, count, "fit each component with a polynomial of N terms in frequency", "N"
    )
    beam_size: float | None = _option(
        None, values.beam_rad, "restore with a round beam of this full width", "ANGLE"
    )
    beam_shape: tuple[float, float, float] | None = _option(
        None, values.beam_shape_rad, "restore with this beam", ("MAJOR", "MINOR", "ANGLE"), nargs=3
    )
    circular_beam: bool = _switch("restore with the round beam that fits the PSF")
    save_source_list: bool = _switch("write OUTPUT-sources.txt too")
    update_model: bool = _switch("fill MODEL_DATA with the model at the end")
    continue_: bool = _switch("go on from OUTPUT-model.fits")

    @property
    def shares_weights(self) -> bool:
        return self.join_channels if self.mf_weighting is None else self.mf_weighting

    def check(self) -> None:
        super().check()
        is_apart, has_fit = not self.join_channels, bool(self.fit_spectral_pol)
        sums_squares = self.join_polarizations or self.squared_channel_joining
        has_scale_options = self.multiscale_scales or self.multiscale_max_scales
        faults = {
            "--auto-threshold must be less than --auto-mask": (
                self.auto_mask and (self.auto_threshold or 0) >= self.auto_mask
            ),
            "--fit-spectral-pol needs at least as many --channels-out": (
                (self.fit_spectral_pol or 0) > self.channels_out
            ),
            "--fit-spectral-pol, --squared-channel-joining and --save-source-list need joined "
            "bands: leave out --no-join-channels": (
                is_apart
                and self.channels_out > 1
                and (has_fit or self.squared_channel_joining or self.save_source_list)
            ),
            "a sum of squares has no sign: leave out --no-negative and --stop-negative": (
                sums_squares and (self.stop_negative or not self.negative)
            ),
            "--multiscale-scales and --multiscale-max-scales exclude --no-multiscale": (
                has_scale_options and not self.multiscale
            ),
            "--beam-size and --beam-shape exclude each other": self.beam_size and self.beam_shape,
            "--continue and --save-source-list need an --output": (
                (self.continue_ or self.save_source_list) and not self.output
            ),
            "--update-model would replace the model that --subtract-model needs": (
                self.update_model and self.subtract_model
            ),
        }
        for fault, applies in faults.items():
            if applies:
                raise ValueError(fault)
