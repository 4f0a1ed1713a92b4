"""The public functions. Each checks its keywords, and only then imports its slow modules.

`options.definitions` gives each keyword's meaning and default. A test keeps the signatures in step.
"""

import math
import os
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rascil_hankel.imaging.files.image import CleanResult, Image, as_model
from rascil_hankel.imaging.options import values
from rascil_hankel.imaging.options.definitions import CleanOptions, ImageOptions, PredictOptions
from rascil_hankel.imaging.options.describing import documented_by
from rascil_hankel.imaging.solving.reports import Listener

File = str | os.PathLike[str]
Files = File | Iterable[File]
Quantity = Any  # a number, a text such as "60asec" or "2mJy", or one of Astropy's quantities
Numbers = int | str | Sequence[int]


@documented_by(ImageOptions)
def image(
    files: Files,
    *,
    output: File | None = None,
    overwrite: bool = False,
    png: File | bool = False,
    size: Numbers | None = None,
    scale: Quantity = None,
    shift: Any = None,
    data_column: str | None = None,
    subtract_model: bool = False,
    weight_column: str | None = None,
    channels_out: int = 1,
    intervals_out: int | None = None,
    pol: str | Sequence[str] | None = None,
    weight: str = "natural",
    robust: float | None = None,
    mf_weighting: bool = False,
    taper_gaussian: Quantity = None,
    taper_inner_tukey: float | None = None,
    taper_tukey: float | None = None,
    taper_edge: float | None = None,
    taper_edge_tukey: float | None = None,
    minuv_l: float = 0.0,
    maxuv_l: float = math.inf,
    minuvw_m: float = 0.0,
    maxuvw_m: float = math.inf,
    uv_cells: bool | None = None,
    padding: float = 1.2,
    super_weight: float = 1.0,
    weighting_rank_filter: float = 3.0,
    weighting_rank_filter_size: int = 16,
    autocorrelations: bool = False,
    beam_size: Quantity = None,
    beam_shape: Sequence[Quantity] | None = None,
    circular_beam: bool = False,
    theoretic_beam: bool = False,
    beam_fitting_size: float | None = None,
    save_uv: bool = False,
    feather_size: int | None = None,
    dd_psf_grid: Numbers = (1, 1),
    apply_primary_beam: bool = False,
    primary_beam_limit: float = 0.005,
    psf: File | bool = False,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
    facet_regions: File | None = None,
    facet_solutions: Files | None = None,
    solution_tables: str | Sequence[str] | None = None,
    solution_directions_check: bool = True,
    scalar_visibilities: bool = False,
    diagonal_visibilities: bool = False,
    apply_facet_beam: bool = False,
    facet_beam_update: float = 120.0,
    use_differential_lofar_beam: bool = False,
    beam_model: str | None = None,
    mwa_path: File | None = None,
    beam_image: File | None = None,
    memory_mb: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    config: File | None = None,
    client: Any = None,
    progress: Listener | None = None,
    epsilon: float | None = None,
    threads: int | None = None,
    precision: str | None = None,
    do_wstacking: bool | None = None,
    divide_by_n: bool | None = None,
    method: str | None = None,
    num_wplanes: int | None = None,
    plane_w: str | None = None,
    max_support: int | None = None,
    undersampling: bool | None = None,
    hankel_transform: str | None = None,
    oversampling: int | None = None,
    truncation_percent: float | None = None,
    interpolation: str | None = None,
    anti_aliasing: str | None = None,
) -> Image:
    """The dirty image of Measurement Sets, MSv4 processing sets or UVFITS files.

    Nothing is written unless `output` is given; then each plane goes to the file as it is finished.

    :param files: one path, or several with one phase centre
    :param client: a Dask client, whose workers must see the files
    :param progress: called with the `Summary`
    """
    options = ImageOptions.read(locals())
    from rascil_hankel.imaging import flow
    from rascil_hankel.imaging.files.cubes import DirtyCubes

    paths = _paths(files)
    cubes = DirtyCubes(paths, options)
    flow.make_images(paths, options, cubes, client, progress)
    return cubes.result()


@documented_by(CleanOptions)
def clean(
    files: Files,
    *,
    output: File | None = None,
    overwrite: bool = False,
    png: File | bool = False,
    size: Numbers | None = None,
    scale: Quantity = None,
    shift: Any = None,
    data_column: str | None = None,
    subtract_model: bool = False,
    weight_column: str | None = None,
    channels_out: int = 1,
    intervals_out: int | None = None,
    pol: str | Sequence[str] | None = None,
    weight: str = "briggs",
    robust: float | None = None,
    mf_weighting: bool | None = None,
    taper_gaussian: Quantity = None,
    taper_inner_tukey: float | None = None,
    taper_tukey: float | None = None,
    taper_edge: float | None = None,
    taper_edge_tukey: float | None = None,
    minuv_l: float = 0.0,
    maxuv_l: float = math.inf,
    minuvw_m: float = 0.0,
    maxuvw_m: float = math.inf,
    uv_cells: bool | None = None,
    padding: float = 1.2,
    super_weight: float = 1.0,
    weighting_rank_filter: float = 3.0,
    weighting_rank_filter_size: int = 16,
    autocorrelations: bool = False,
    beam_size: Quantity = None,
    beam_shape: Sequence[Quantity] | None = None,
    circular_beam: bool = False,
    theoretic_beam: bool = False,
    beam_fitting_size: float | None = None,
    save_uv: bool = False,
    feather_size: int | None = None,
    dd_psf_grid: Numbers = (1, 1),
    apply_primary_beam: bool = False,
    primary_beam_limit: float = 0.005,
    niter: int = 1_000_000,
    nmiter: int = 50,
    gain: float = 0.1,
    mgain: float = 0.8,
    threshold: Quantity = None,
    auto_threshold: float | None = None,
    auto_mask: float | None = None,
    fits_mask: Any = None,
    auto_mask_nmiter: int | None = None,
    horizon_mask: Quantity = None,
    clean_border: float = 0.0,
    local_rms: bool = False,
    local_rms_window: float = 25.0,
    local_rms_strength: float = 1.0,
    negative: bool = True,
    stop_negative: bool = False,
    multiscale: bool = True,
    multiscale_scales: str | Sequence[float] | None = None,
    multiscale_scale_bias: float = 0.6,
    multiscale_max_scales: int | None = None,
    join_channels: bool = True,
    join_polarizations: bool = False,
    squared_channel_joining: bool = False,
    fit_spectral_pol: int | None = None,
    fit_spectral_log_pol: int | None = None,
    dirty: File | bool = False,
    save_source_list: bool = False,
    update_model: bool = False,
    continue_: bool = False,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
    facet_regions: File | None = None,
    facet_solutions: Files | None = None,
    solution_tables: str | Sequence[str] | None = None,
    solution_directions_check: bool = True,
    scalar_visibilities: bool = False,
    diagonal_visibilities: bool = False,
    apply_facet_beam: bool = False,
    facet_beam_update: float = 120.0,
    use_differential_lofar_beam: bool = False,
    beam_model: str | None = None,
    mwa_path: File | None = None,
    beam_image: File | None = None,
    memory_mb: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    config: File | None = None,
    client: Any = None,
    progress: Listener | None = None,
    epsilon: float | None = None,
    threads: int | None = None,
    precision: str | None = None,
    do_wstacking: bool | None = None,
    divide_by_n: bool | None = None,
    method: str | None = None,
    num_wplanes: int | None = None,
    plane_w: str | None = None,
    max_support: int | None = None,
    undersampling: bool | None = None,
    hankel_transform: str | None = None,
    oversampling: int | None = None,
    truncation_percent: float | None = None,
    interpolation: str | None = None,
    anti_aliasing: str | None = None,
) -> CleanResult:
    """The cleaned image of the same files as `image` takes. By default it cleans to the noise.

    Nothing is written unless `output` is given.

    :param files: one path, or several with one phase centre
    :param client: a Dask client, whose workers must see the files
    :param progress: called with the `Summary`, and with each `Cycle`
    """
    options = CleanOptions.read(locals())
    from rascil_hankel.imaging import flow
    from rascil_hankel.imaging.files.cubes import CleanCubes

    paths = _paths(files)
    cubes = CleanCubes(paths, options)
    flow.make_images(paths, cubes.options, cubes, client, progress)
    return cubes.result()


@documented_by(PredictOptions)
def predict(
    files: Files,
    model: Files | Image,
    *,
    fit_spectral_pol: int | None = None,
    column: str = "MODEL_DATA",
    add: bool = False,
    subtract: bool = False,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
    facet_regions: File | None = None,
    facet_solutions: Files | None = None,
    solution_tables: str | Sequence[str] | None = None,
    solution_directions_check: bool = True,
    scalar_visibilities: bool = False,
    diagonal_visibilities: bool = False,
    apply_facet_beam: bool = False,
    facet_beam_update: float = 120.0,
    use_differential_lofar_beam: bool = False,
    beam_model: str | None = None,
    mwa_path: File | None = None,
    beam_image: File | None = None,
    memory_mb: int | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    config: File | None = None,
    client: Any = None,
    epsilon: float | None = None,
    threads: int | None = None,
    precision: str | None = None,
    do_wstacking: bool | None = None,
    divide_by_n: bool | None = None,
    method: str | None = None,
    num_wplanes: int | None = None,
    plane_w: str | None = None,
    max_support: int | None = None,
    undersampling: bool | None = None,
    hankel_transform: str | None = None,
    oversampling: int | None = None,
    truncation_percent: float | None = None,
    interpolation: str | None = None,
    anti_aliasing: str | None = None,
) -> int:
    """Write a model's visibilities into Measurement Sets. Returns the number of samples written.

    :param files: one Measurement Set, or several of one field
    :param model: an `Image` in Jy/pixel, or the paths of FITS images or of source lists
    :param client: a Dask client
    """
    options = PredictOptions.read(locals())
    from rascil_hankel.imaging import flow
    from rascil_hankel.imaging.operators import models

    source = as_model(model) if isinstance(model, Image) else _paths(model)
    return flow.predict(_paths(files), partial(models.opened, source, options), options, client)


def restore(
    residual: File,
    model: File,
    output: File,
    *,
    beam_size: Quantity = None,
    beam_shape: Sequence[Quantity] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a residual image plus a model under a beam, by default that of the residual's header.

    :param model: a FITS image of the same pixels, in Jy/pixel, or a source list
    :param beam_size: the full width of a round beam
    :param beam_shape: the two full widths of a beam, and its angle
    """
    beam = ImageOptions.read({"beam_size": beam_size, "beam_shape": beam_shape}).beam_rad
    from rascil_hankel.imaging.files.restored import write_restored

    write_restored(values.path(residual), values.path(model), values.path(output), beam, overwrite)


def undo(file: File) -> list[str]:
    """Take back what a killed `predict` has done to a set. Returns the columns that it restored."""
    from rascil_hankel.formats.ms_writing import journal

    return journal.undo(values.path(file).resolve())


def _paths(files: Any) -> list[Path]:
    is_several = isinstance(files, Iterable) and not isinstance(files, str)
    if not (paths := [values.path(file) for file in (files if is_several else [files])]):
        raise ValueError("no file is given")
    return paths
