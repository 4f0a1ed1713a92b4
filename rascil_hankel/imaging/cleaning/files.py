"""A clean's files: which it may replace, and the earlier model from which it may go on."""

import os
from pathlib import Path

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_files import open_fits
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.fits_model import read_model
from rascil_hankel.formats.model_files import check_finite
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.options import CleanOptions
from rascil_hankel.imaging.sinks import named_after, output_paths

_SAME_BAND = 0.25  # of its width, by which a band's ends may have moved


class CleanFiles:
    def __init__(self, inputs: list[Path], options: CleanOptions) -> None:
        wanted: dict[str, Path | bool] = {"model": True, "residual": True, "psf": True}
        wanted |= {"mfs": options.channels_out > 1, "sources": options.save_source_list}
        model = output_paths(inputs, options, wanted, overwrite=True).get("model")
        has_model = model is not None and model.exists()
        if options.continue_ and not has_model:
            warn("there is no %s to continue from, so the clean begins afresh", model)
        #: Whether there is a model to go on from.
        self.continues = options.continue_ and has_model
        if has_model and not (self.continues or options.overwrite):
            raise FileExistsError(
                f"{model} exists: pass --continue to go on, or --overwrite to replace it"
            )
        #: The files that belong to the model that is there, beside those that every run writes.
        self.earlier = _optional_files(options.output) if options.output and has_model else {}
        if self.continues and "sources" in self.earlier:
            wanted["sources"] = True
        self._may_replace = options.overwrite or self.continues
        self.paths = output_paths(inputs, options, wanted, self._may_replace)
        self._saved_model: tuple[int, int] | None = None

    def claim(self) -> None:
        """Just before a file gets its name: remove what is overwritten, and give way to a rival."""
        if "image" not in self.paths:
            return
        if self._saved_model:
            if self._saved_model != self._model_stamp():
                raise FileExistsError(f"another run has replaced {self.paths['model']}")
            return
        for path in self.paths.values():
            check_writable(path, self._may_replace)
        if self._may_replace and not self.continues:
            for path in (self.earlier | self.paths).values():
                if path.is_file():
                    os.unlink(os.path.realpath(path))

    def note_saved_model(self) -> None:
        self._saved_model = self._model_stamp()

    def _model_stamp(self) -> tuple[int, int] | None:
        if not self.paths["model"].exists():
            return None
        status = self.paths["model"].stat()
        return status.st_ino, status.st_mtime_ns

    def earlier_model(self, image: SkyImage) -> Array:
        """[band, polarisation, y, x], once it is known to have this image's pixels and bands."""
        path = self.paths["model"]
        model = read_model(path, np.float32)
        cell_rad = image.cell_rad[0]
        slips_rad = (
            image.phase_centre.offset_of(model.phase_centre)[0],
            *np.subtract(image.centre, model.centre),
            (cell_rad - model.cell_rad[0]) * max(image.pixels.shape),
        )
        for options, are_same in {
            "--pol": model.polarisations == image.polarisations,
            "--size or --channels-out": model.pixels.shape == image.pixels.shape,
            "--scale, --shift or field": np.abs(slips_rad).max() < TOLERANCE_PIXELS / 10 * cell_rad,
            "--channel-range or --spw": _have_same_bands(model, image),
        }.items():
            if not are_same:
                raise ValueError(
                    f"{path} was made with another {options}, so it cannot be continued"
                )
        check_finite(model, str(path))
        return np.nan_to_num(model.pixels, copy=False, posinf=0, neginf=0)


def _optional_files(output: Path) -> dict[str, Path]:
    """The list and the mean image, if the model's header says that its run wrote them."""
    try:
        with open_fits(named_after(output, "model")) as hdus:
            header = hdus[0].header
    except (OSError, ValueError):
        return {}
    is_written = {
        "sources": "save_source_list = True" in header.get("HISTORY", ()),
        "mfs": header.get("NAXIS3", 1) > 1,
    }
    paths = {product: named_after(output, product) for product in is_written}
    return {
        product: path for product, path in paths.items() if is_written[product] and path.exists()
    }


def _have_same_bands(model: SkyImage, image: SkyImage) -> bool:
    """A model of one plane states only its width and its mean frequency, or not even those."""
    if len(model.freq_hz) != len(image.freq_hz):
        return False
    assert image.spans_hz is not None
    tolerances_hz = _SAME_BAND * (image.widths_hz - np.ptp(image.spans_hz, axis=1))
    if model.spans_hz is not None and len(model.freq_hz) > 1:
        slips_hz = np.abs(model.spans_hz.mean(1) - image.spans_hz.mean(1))
    else:
        slips_hz = np.abs(model.freq_hz - image.freq_hz) - image.widths_hz / 2
    changes_hz = np.abs(model.widths_hz - image.widths_hz) * (model.widths_hz > 0)
    return not (np.maximum(slips_hz, changes_hz) > tolerances_hz).any()
