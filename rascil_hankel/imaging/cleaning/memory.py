"""The most memory that a clean may take."""

import math

from rascil_hankel.cleaners.minor.candidates import PLANES_AT_ONCE
from rascil_hankel.cleaners.minor.rules import CleanRules
from rascil_hankel.cleaners.minor.scales import choose_scales, table_bytes
from rascil_hankel.core.machine import free_cores
from rascil_hankel.imaging.job import ImagingJob, needs_double
from rascil_hankel.imaging.options import CleanOptions

_PROGRAM_BYTES = 3e8  # Python with its libraries
_USUAL_BEAM_PIXELS = 4
_SEARCH_BYTES = (
    64  # for a pixel: the weighting grid, a plan's work, the searched images or restoring
)
_SAMPLE_COPIES = 3  # as read, joined into a batch, and the PSF's values with the plan


def peak_bytes(job: ImagingJob, options: CleanOptions) -> float:
    selection, real_bytes = job.selection, 8 if needs_double(job.settings) else 4
    pols, bands = len(selection.polarisations), selection.bands
    cleans_at_once, held_bands = 1, bands
    if not options.join_channels:
        cleans_at_once = min(job.settings.threads or free_cores(), bands)
        held_bands = min(2 * cleans_at_once + 1, bands)
    # The dirty image and the PSF; the residual and the model; and in double precision, those again.
    plane_bytes = 2 * real_bytes + 8 + (16 if real_bytes == 8 else 0)
    cube_bytes = 0 if options.output else 4 * real_bytes  # the results
    cube_bytes += 4 * (options.continue_ + 2 * options.update_model)
    mean_bytes = 5 * real_bytes if bands > 1 else 0
    pixel_bytes = pols * (held_bands * plane_bytes + bands * cube_bytes + mean_bytes)
    pixel_bytes += cleans_at_once * _SEARCH_BYTES * real_bytes // 4 + 16 * (pols - 1)
    sample_bytes = _SAMPLE_COPIES * job.sample_bytes(selection.windows)
    if (
        job.sample_bytes(selection.windows) > job.batch_bytes
    ):  # the plans that are kept, and batches
        sample_bytes = min(sample_bytes, 2 * job.memory_bytes)
        pixel_bytes += 6 * pols * held_bands * (job.weighting.scheme != "natural")
    return _PROGRAM_BYTES + pixel_bytes * math.prod(job.shape) + sample_bytes


def tables_bytes(job: ImagingJob, options: CleanOptions, rules: CleanRules) -> int:
    """The memory of the tables of PSFs. The beam, which sets their number, is not yet known."""
    planes = job.selection.bands
    if not options.join_channels:
        planes = min(job.settings.threads or free_cores(), planes) * PLANES_AT_ONCE
    pols = len(job.selection.polarisations)
    scales = choose_scales(rules, _USUAL_BEAM_PIXELS, job.shape)
    if options.join_polarizations:
        return table_bytes(scales, job.shape, planes * pols)
    return pols * table_bytes(scales, job.shape, planes)
