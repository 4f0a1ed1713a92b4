"""The settings of a run, as an image's HISTORY records them."""

import dataclasses
import math
from pathlib import Path
from typing import Any

from rascil_hankel.imaging.options.definitions import CleanOptions
from rascil_hankel.imaging.products.run import Run

_IF_UNUSUAL = (
    "taper_tukey",
    "taper_edge",
    "taper_edge_tukey",
    "minuvw_m",
    "maxuvw_m",
    "uv_cells",
    "padding",
    "super_weight",
    "weighting_rank_filter",
    "weighting_rank_filter_size",
    "beam_fitting_size",
    "horizon_mask",
    "clean_border",
    "solution_tables",
    "scalar_visibilities",
    "diagonal_visibilities",
    "apply_facet_beam",
    "facet_beam_update",
    "apply_primary_beam",
    "use_differential_lofar_beam",
    "beam_model",
    "primary_beam_limit",
    "feather_size",
    "dd_psf_grid",
)


def history_of(run: Run) -> dict[str, Any]:
    options = run.options
    weighting = options.weighting
    observation = run.job.selection.observation
    lists = {name: getattr(options, name) for name in ("spw", "interval", "channel_range")}
    if_set = {
        "mf_weighting": weighting.joins_bands,
        "taper_gaussian_arcsec": math.degrees(weighting.tapers.gaussian_rad) * 3600,
        "taper_inner_tukey": options.taper_inner_tukey,
        "corrected": options.is_corrected,
        "facet_regions": options.facet_regions and options.facet_regions.name,
        "facet_solutions": ", ".join(path.name for path in options.facet_solutions or ()),
        "beam_image": options.beam_image and options.beam_image.name,
    }
    usual = type(options).keywords()
    unusual = {
        name: getattr(options, name)
        for name in _IF_UNUSUAL
        if name in usual and getattr(options, name) != usual[name].default
    }
    robust = f" {weighting.robust:g}" if weighting.scheme == "briggs" else ""
    settings = options.settings.as_dict()
    del settings["cache_mb"]
    history = {
        "input": ", ".join(path.name for path in run.source.paths),
        "column": observation.column + (" less the model" if options.subtract_model else ""),
        "weight_column": run.planes.tally.weights,
        "field": observation.description.target,
        **{name: " ".join(map(str, numbers)) for name, numbers in lists.items() if numbers},
        "weight": weighting.scheme + robust,
        **{name: value for name, value in if_set.items() if value},
        **unusual,
        "uv_range_wavelengths": f"{options.minuv_l:g} to {options.maxuv_l:g}",
        "autocorrelations": options.autocorrelations,
        **settings,
    }
    if isinstance(options, CleanOptions):
        mask = options.fits_mask
        history |= dataclasses.asdict(options.rules)
        history["join_channels"] = options.join_channels
        history["save_source_list"] = options.save_source_list
        history["fits_mask"] = mask.name if isinstance(mask, Path) else _array_or_none(mask)
    return history


def _array_or_none(mask: object) -> str | None:
    return None if mask is None else "an array"
