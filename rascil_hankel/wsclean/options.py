"""From a call's flags to our options, with WSClean's defaults."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.machine import allowed_bytes, available_cores
from rascil_hankel.core.spelling import Message
from rascil_hankel.formats import angles
from rascil_hankel.formats.fits.files import open_fits
from rascil_hankel.formats.stokes import IMAGEABLE
from rascil_hankel.imaging.options import values
from rascil_hankel.imaging.options.definitions import CleanOptions, GriddingOptions, ImageOptions
from rascil_hankel.wsclean.parsing import Call, RefusedError

_DEFAULTS = {
    "name": "wsclean",
    "scale": "0.01",
    "pol": "I",
    "field": "0",
    "weight": "uniform",
    "uv_cells": True,
    "beam_fitting_size": 10,
    "niter": 0,
    "nmiter": 12,
    "mgain": 1,
    "threshold": 0,
    "auto_mask_nmiter": 2,
    "multiscale": False,
    "join_channels": False,
    "channels_out": 1,
    "model_column": "MODEL_DATA",
    "update": True,
    "reorder": True,
    "fit_beam": True,
}
_EPSILON_RANGE = 1e-6, 1e-2  # the images have single precision
_SAMPLES_SHARE = 1 / 3  # of the memory
_FITS = "fit_spectral_pol", "fit_spectral_log_pol"
_ZERO_IS_NONE = [*_FITS, "auto_threshold", "auto_mask", "auto_mask_nmiter", "multiscale_max_scales"]
_ZERO_IS_NONE += ["maxuv_l", "maxuvw_m", "threads", "abs_mem"]


@dataclass(frozen=True)
class _WscleanRules:
    column: str = "MODEL_DATA"

    @property
    def target(self) -> tuple[str, int]:
        return self.column, 0

    @property
    def clips_interval(self) -> bool:
        return True

    @property
    def keeps_blanks(self) -> bool:
        return True


@dataclass(frozen=True)
class WscleanImageOptions(_WscleanRules, ImageOptions):
    pass


@dataclass(frozen=True)
class WscleanCleanOptions(_WscleanRules, CleanOptions):
    pass


def with_defaults(call: Call) -> Call:
    """WSClean takes zero for "none" in some flags."""
    unset = {key for key in _ZERO_IS_NONE if _is_zero(call.given.get(key))}
    given = {key: value for key, value in (_DEFAULTS | call.given).items() if key not in unset}
    return call._replace(given=given)


def options_of(call: Call) -> GriddingOptions:
    """A clean's if the call has iterations, and else those of a dirty image or a prediction."""
    given = call.given
    keywords = given | _geometry(given) | _resources(given) | _weighting(given)
    keywords["pol"] = _polarisations(given["pol"])
    keywords["psf"] = "make_psf" in given or "make_psf_only" in given
    if "beam_shape" in given:
        keywords["beam_size"] = None
    is_other_task = "predict" in given or "make_psf_only" in given
    has_model = _read("niter", values.whole, given) or "continue_" in given
    is_cleaned = has_model and not is_other_task
    keywords |= _facets(given, keywords["size"], has_psf=is_cleaned or keywords["psf"])
    has_beam = given["fit_beam"] or given.keys() & {"theoretic_beam", "beam_size", "beam_shape"}
    if not has_beam and (is_cleaned or keywords["psf"]):
        raise RefusedError("-no-fit-beam is not supported without another beam")
    column = _read("model_column", values.column, given)
    if column != _DEFAULTS["model_column"] and "subtract_model" in given:
        raise RefusedError("-subtract-model is not supported with another -model-column")
    if is_cleaned:
        return replace(WscleanCleanOptions.read(keywords | _cleaning(given)), column=column)
    return replace(WscleanImageOptions.read(keywords), column=column)


def _is_zero(text: Any) -> bool:
    return isinstance(text, str) and bool(re.fullmatch(r"[0.]+[a-z]*", text))


def _read(key: str, read: values.Reader, given: dict[str, Any]) -> Any:
    try:
        return read(given[key])
    except ValueError as error:
        raise ValueError(Message(f"{{{key}}}: {{}}", error)) from None


def _geometry(given: dict[str, Any]) -> dict[str, Any]:
    if "predict" in given:  # the models have both
        return {"size": None, "scale": None}
    if "size" not in given:
        raise ValueError("-size must be given")
    sides = _read("size", values.several(values.count), given)
    scale_rad = _read("scale", lambda text: angles.size_rad(text, bare_unit="deg"), given)
    return {"size": [side + side % 2 for side in sides], "scale": f"{scale_rad!r}rad"}


def _resources(given: dict[str, Any]) -> dict[str, Any]:
    memory_bytes = float(allowed_bytes())
    if "mem" in given:
        memory_bytes *= min(_read("mem", values.positive, given) / 100, 1)
    if "abs_mem" in given:
        memory_bytes = min(memory_bytes, _read("abs_mem", values.positive, given) * 2**30)
    keywords: dict[str, Any] = {"memory_mb": max(int(_SAMPLES_SHARE * memory_bytes) >> 20, 1)}
    if "threads" in given:
        keywords["threads"] = min(_read("threads", values.count, given), available_cores())
    if "wgridder_accuracy" in given:
        asked = _read("wgridder_accuracy", values.positive, given)
        keywords["epsilon"] = float(np.clip(asked, *_EPSILON_RANGE))
    return keywords


def _weighting(given: dict[str, Any]) -> dict[str, Any]:
    keywords = {"mf_weighting": given.get("mf_weighting", given["join_channels"])}
    if isinstance(given["weight"], list):
        keywords["weight"], keywords["robust"] = given["weight"]
    return keywords


def _facets(given: dict[str, Any], size: list[int] | None, has_psf: bool) -> dict[str, Any]:
    """The options of facets and beams, without those that WSClean would pass over."""
    keywords: dict[str, Any] = {"dd_psf_grid": None}
    if "facet_solutions" in given:
        keywords["facet_solutions"], keywords["solution_tables"] = given["facet_solutions"]
    if "predict" in given:
        keywords["apply_primary_beam"] = False
    if not ("apply_facet_beam" in given or (given | keywords).get("apply_primary_beam")):
        keywords |= dict.fromkeys(["beam_model", "mwa_path", "use_differential_lofar_beam"])
    if "dd_psf_grid" in given and size and has_psf:
        if given.keys() & {"facet_solutions", "apply_facet_beam"} and "facet_regions" not in given:
            raise RefusedError("gains are not supported for -dd-psf-grid alone, without facets")
        counts = _read("dd_psf_grid", values.several(values.count), given)
        part = _read("parallel_deconvolution", values.whole, {"parallel_deconvolution": 0} | given)
        if part or "make_psf_only" not in given:
            most = [-(-side // part) | 1 if part else 1 for side in size]
            counts = tuple(map(min, counts, most))
        keywords["dd_psf_grid"] = counts
    return keywords


def _polarisations(text: str) -> tuple[str, ...]:
    if crossed := {"XY", "YX", "RL", "LR"} & {*re.findall("[XYRL]{2}", text.upper())}:
        raise RefusedError(f"-pol {min(crossed)} is not supported, since its image is complex")
    names = _read("pol", values.polarisations, {"pol": text})
    return tuple(name for name in IMAGEABLE if name in names)


def _cleaning(given: dict[str, Any]) -> dict[str, Any]:
    """WSClean passes over a flag that does not apply, where our options would refuse it."""
    bands = _read("channels_out", values.count, given)
    has_major_cycles = _read("mgain", values.share, given) < 1
    keywords: dict[str, Any] = {"dirty": "no_dirty" not in given}
    keywords["update_model"] = has_major_cycles and (given["update"] or not given["reorder"])
    if not has_major_cycles:  # its one minor cycle goes as deep as our major cycles together
        keywords["nmiter"] = CleanOptions.nmiter
    for key in _FITS:
        if key in given:
            keywords[key] = min(_read(key, values.count, given), bands)
    if bands == 1 or not given["join_channels"]:
        keywords |= dict.fromkeys([*_FITS, "squared_channel_joining"])
    if not given["multiscale"]:
        keywords |= dict.fromkeys(["multiscale_scales", "multiscale_max_scales"])
    polarisations = _polarisations(given["pol"])
    is_apart = bands > 1 and not given["join_channels"]
    if "save_source_list" in given and (is_apart or polarisations[0] != "I"):
        raise RefusedError("-save-source-list is not supported without Stokes I and joined bands")
    joins_polarisations = "join_polarizations" in given and len(polarisations) > 1
    keywords["join_polarizations"] = joins_polarisations
    if joins_polarisations or (given | keywords).get("squared_channel_joining"):
        keywords |= dict.fromkeys(["negative", "stop_negative"])
    if "local_rms_window" in given or "local_rms_method" in given:
        keywords["local_rms"] = True
    if "fits_mask" in given:
        keywords["fits_mask"] = _mask(Path(given["fits_mask"]))
    return keywords


def _mask(path: Path) -> Array:
    """WSClean places a mask by its pixels, whatever its coordinates."""

    with open_fits(path) as hdus:
        if len(hdus[0].shape) < 2:
            raise ValueError(f"the mask {path} is not an image")
        pixels = hdus[0].data
        planes = pixels.reshape(-1, *pixels.shape[-2:])
        return np.isfinite(planes) & (planes != 0)
