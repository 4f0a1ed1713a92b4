"""The most memory that a run may take, and the refusal of one that cannot fit."""

import math

from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.scales import FEWER_TABLES, choose_scales, table_bytes
from rascil_hankel.core.machine import require_memory
from rascil_hankel.core.spelling import Message
from rascil_hankel.imaging.options.definitions import GriddingOptions
from rascil_hankel.imaging.reading.job import Job, needs_double
from rascil_hankel.imaging.weighting.grid import cells_along

_HELD_PLANES = 8  # of a dirty image
_PROGRAM_BYTES = 3e8  # Python with its libraries
_USUAL_BEAM_PIXELS = 4
#: For a pixel: the weighting grid, a plan's work, and the searched images or the restoring.
_SEARCH_BYTES = 64
_SAMPLE_COPIES = 3  # as read, joined into a batch, and the PSF's values with the plan
_SMALLER = Message("reduce {size}, {channels_out} or {pol}")


def require_for_images(options: GriddingOptions, shape: tuple[int, int]) -> None:
    """Room for the sums of a few planes, and one plane's result. A plan checks its own work."""
    intervals = options.intervals_out or 1
    planes = min(options.channels_out * intervals, _HELD_PLANES)
    images = len(options.pol or "I") * (2 if "psf" in options.kinds else 1)
    weight_grids = 0
    if options.weighting.counts_samples:
        weight_grids = max(planes, intervals if options.weighting.joins_bands else 0)
    cells = math.prod(cells_along(size, options.weighting) for size in shape) // 2
    pixel_bytes = images * (4 * planes + 16) + 11 * weight_grids * cells / math.prod(shape)
    what = f"imaging {shape[0]} x {shape[1]} pixels"
    require_memory(pixel_bytes * math.prod(shape), what, _SMALLER)


def require_for(job: Job, options: GriddingOptions) -> None:
    require_for_images(options, job.shape)
    if not options.rules:
        return
    at_once = min(job.threads, job.selection.planes // job.group_size)
    images = _image_bytes(job, options, at_once)
    tables = at_once * _table_bytes(job, options.rules)
    remedy = _SMALLER if options.output else Message("{}, or give an {output}", _SMALLER)
    what = f"cleaning {job.shape[0]} x {job.shape[1]} pixels"
    needed = _PROGRAM_BYTES + _sample_bytes(job) + images + tables
    require_memory(needed, what, FEWER_TABLES if tables > images else remedy)


def _image_bytes(job: Job, options: GriddingOptions, at_once: int) -> float:
    selection = job.selection
    real_bytes = 8 if needs_double(job.settings) else 4
    pols = len(selection.polarisations)
    held_planes = min((2 * at_once + 1) * job.group_size, selection.planes)
    # The dirty image and the PSF; the residual and the model; and in double precision, those again.
    plane_bytes = 2 * real_bytes + 8 + (16 if real_bytes == 8 else 0)
    if job.weighting.counts_samples and job.sample_bytes(selection.windows) > job.batch_bytes:
        plane_bytes += 6
    cube_bytes = 0 if options.output else 4 * real_bytes  # the results
    cube_bytes += (4 if options.continues else 0) + (8 if options.updates_model else 0)
    mean_bytes = 5 * real_bytes if selection.bands > 1 else 0
    pixel_bytes = pols * (held_planes * plane_bytes + selection.planes * cube_bytes + mean_bytes)
    pixel_bytes += at_once * _SEARCH_BYTES * real_bytes // 4 + 16 * (pols - 1)
    if options.is_corrected:  # the response, and the corrected images with their means
        corrected_bytes = 3 * real_bytes + selection.planes * cube_bytes + mean_bytes
        pixel_bytes += real_bytes + pols * corrected_bytes
    if job.effects.cells:
        pixel_bytes += pols * held_planes * real_bytes
    # Those of a group's models, and one plane's image with the batch's that is added to it.
    mosaics = at_once * (job.group_size + 2) * pols if job.effects.facets else 0
    mosaic_pixels = job.effects.facets.mosaic.size if job.effects.facets else 0
    return pixel_bytes * math.prod(job.shape) + mosaics * mosaic_pixels * real_bytes


def _sample_bytes(job: Job) -> int:
    """Samples that exceed a batch leave only the plans that are kept, and the batches."""
    read_bytes = job.sample_bytes(job.selection.windows)
    if read_bytes > job.batch_bytes:
        return min(_SAMPLE_COPIES * read_bytes, 2 * job.memory_bytes)
    return _SAMPLE_COPIES * read_bytes


def _table_bytes(job: Job, rules: CleanRules) -> int:
    """The tables of one group's PSFs. The beam, which sets their number, is not yet known."""
    pols = len(job.selection.polarisations)
    scales = choose_scales(rules, _USUAL_BEAM_PIXELS, job.shape)
    cells = len(job.effects.cells.mosaic.boxes) if job.effects.cells else 1
    if rules.join_polarizations:
        return cells * table_bytes(scales, job.shape, job.group_size * pols)
    return cells * pols * table_bytes(scales, job.shape, job.group_size)
