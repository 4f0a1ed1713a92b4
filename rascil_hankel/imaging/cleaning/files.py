"""A clean's files. Those of one name are always of one run."""

import os
from pathlib import Path

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits_image import SkyImage
from rascil_hankel.formats.fits_model import read_model
from rascil_hankel.formats.model_files import check_finite
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.options import CleanOptions
from rascil_hankel.imaging.sinks import named_after, output_paths

_PRODUCTS = "model", "residual", "psf", "mfs", "sources"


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
        self._may_replace = options.overwrite or self.continues
        self.paths = output_paths(inputs, options, wanted, self._may_replace)
        self._saved_model: tuple[int, int] | None = None

    def claim(self) -> None:
        """Just before a file gets its name: remove an earlier run's, and give way to a rival's."""
        if "image" not in self.paths:
            return
        if self._saved_model:
            if self._saved_model != self._model_stamp():
                raise FileExistsError(f"another run has replaced {self.paths['model']}")
            return
        for path in self.paths.values():
            check_writable(path, self._may_replace)
        if self._may_replace:
            earlier = {product: named_after(self.paths["image"], product) for product in _PRODUCTS}
            is_kept = {
                "model": self.continues,
                "sources": self.continues and "sources" in self.paths,
            }
            for product, path in (earlier | self.paths).items():
                if path.is_file() and not is_kept.get(product):
                    os.unlink(os.path.realpath(path))

    def note_saved_model(self) -> None:
        self._saved_model = self._model_stamp()

    def _model_stamp(self) -> tuple[int, int] | None:
        if not self.paths["model"].exists():
            return None
        status = self.paths["model"].stat()
        return status.st_ino, status.st_mtime_ns

    def earlier_model(self, image: SkyImage) -> Array:
        """[band, polarisation, y, x], once it is known to have this image's pixels."""
        path = self.paths["model"]
        model, cell_rad = read_model(path, np.float32), image.cell_rad[0]
        slips_rad = (
            image.phase_centre.offset_of(model.phase_centre)[0],
            *np.subtract(image.centre, model.centre),
            (cell_rad - model.cell_rad[0]) * max(image.pixels.shape),
        )
        for options, are_same in {
            "--pol": model.polarisations == image.polarisations,
            "--size or --channels-out": model.pixels.shape == image.pixels.shape,
            "--scale, --shift or field": np.abs(slips_rad).max() < TOLERANCE_PIXELS / 10 * cell_rad,
        }.items():
            if not are_same:
                raise ValueError(
                    f"{path} was made with another {options}, so it cannot be continued"
                )
        check_finite(model, str(path))
        return np.nan_to_num(model.pixels, copy=False, posinf=0, neginf=0)
