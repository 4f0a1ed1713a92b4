"""The public functions. Each checks its keywords, and only then imports its slow modules.

`options.definitions` has each keyword's meaning and default, for which None stands here.
"""

import os
from collections.abc import Iterable, Sequence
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
    overwrite: bool | None = None,
    png: File | bool | None = None,
    size: Numbers | None = None,
    scale: Quantity = None,
    shift: Any = None,
    data_column: str | None = None,
    subtract_model: bool | None = None,
    weight_column: str | None = None,
    channels_out: int | None = None,
    intervals_out: int | None = None,
    pol: str | Sequence[str] | None = None,
    weight: str | None = None,
    robust: float | None = None,
    mf_weighting: bool | None = None,
    taper_gaussian: Quantity = None,
    taper_inner_tukey: float | None = None,
    taper_tukey: float | None = None,
    taper_edge: float | None = None,
    taper_edge_tukey: float | None = None,
    minuv_l: float | None = None,
    maxuv_l: float | None = None,
    minuvw_m: float | None = None,
    maxuvw_m: float | None = None,
    uv_cells: bool | None = None,
    padding: float | None = None,
    super_weight: float | None = None,
    weighting_rank_filter: float | None = None,
    weighting_rank_filter_size: int | None = None,
    autocorrelations: bool | None = None,
    beam_size: Quantity = None,
    beam_shape: Sequence[Quantity] | None = None,
    circular_beam: bool | None = None,
    theoretic_beam: bool | None = None,
    beam_fitting_size: float | None = None,
    save_uv: bool | None = None,
    psf: File | bool | None = None,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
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
    overwrite: bool | None = None,
    png: File | bool | None = None,
    size: Numbers | None = None,
    scale: Quantity = None,
    shift: Any = None,
    data_column: str | None = None,
    subtract_model: bool | None = None,
    weight_column: str | None = None,
    channels_out: int | None = None,
    intervals_out: int | None = None,
    pol: str | Sequence[str] | None = None,
    weight: str | None = None,
    robust: float | None = None,
    mf_weighting: bool | None = None,
    taper_gaussian: Quantity = None,
    taper_inner_tukey: float | None = None,
    taper_tukey: float | None = None,
    taper_edge: float | None = None,
    taper_edge_tukey: float | None = None,
    minuv_l: float | None = None,
    maxuv_l: float | None = None,
    minuvw_m: float | None = None,
    maxuvw_m: float | None = None,
    uv_cells: bool | None = None,
    padding: float | None = None,
    super_weight: float | None = None,
    weighting_rank_filter: float | None = None,
    weighting_rank_filter_size: int | None = None,
    autocorrelations: bool | None = None,
    beam_size: Quantity = None,
    beam_shape: Sequence[Quantity] | None = None,
    circular_beam: bool | None = None,
    theoretic_beam: bool | None = None,
    beam_fitting_size: float | None = None,
    save_uv: bool | None = None,
    niter: int | None = None,
    nmiter: int | None = None,
    gain: float | None = None,
    mgain: float | None = None,
    threshold: Quantity = None,
    auto_threshold: float | None = None,
    auto_mask: float | None = None,
    fits_mask: Any = None,
    auto_mask_nmiter: int | None = None,
    horizon_mask: Quantity = None,
    clean_border: float | None = None,
    local_rms: bool | None = None,
    local_rms_window: float | None = None,
    local_rms_strength: float | None = None,
    negative: bool | None = None,
    stop_negative: bool | None = None,
    multiscale: bool | None = None,
    multiscale_scales: str | Sequence[float] | None = None,
    multiscale_scale_bias: float | None = None,
    multiscale_max_scales: int | None = None,
    join_channels: bool | None = None,
    join_polarizations: bool | None = None,
    squared_channel_joining: bool | None = None,
    fit_spectral_pol: int | None = None,
    fit_spectral_log_pol: int | None = None,
    dirty: File | bool | None = None,
    save_source_list: bool | None = None,
    update_model: bool | None = None,
    continue_: bool | None = None,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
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
    column: str | None = None,
    add: bool | None = None,
    subtract: bool | None = None,
    field: int | str | Sequence[int | str] | None = None,
    spw: Numbers | None = None,
    interval: Numbers | None = None,
    channel_range: Numbers | None = None,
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
    return flow.predict(_paths(files), lambda: models.opened(source, options), options, client)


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
