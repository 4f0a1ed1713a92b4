"""The names of a run's files, which of them it may replace, and the model that it goes on from."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from rascil_hankel.core.spelling import Message
from rascil_hankel.formats.directions import TOLERANCE_PIXELS
from rascil_hankel.formats.faults import warn
from rascil_hankel.formats.fits.files import open_fits
from rascil_hankel.formats.fits.image import SkyImage
from rascil_hankel.formats.fits.model import read_model
from rascil_hankel.formats.fits.models import check_finite
from rascil_hankel.formats.lists.sources import read_source_list
from rascil_hankel.formats.outputs import check_writable
from rascil_hankel.imaging.options.definitions import CleanOptions, GriddingOptions
from rascil_hankel.imaging.products.corrections import corrected_kinds
from rascil_hankel.imaging.products.transforms import uv_kinds
from rascil_hankel.imaging.solving.solver import Earlier

_SAME_BAND = 0.25  # of a channel, by which a band's ends may have moved
_ENDINGS = {"png": ".png", "dirty-pb": "-pb.fits", "image-pb": "-pb.fits"}
_CORRECTED = "beam", "model-pb", "model-fpb", "residual-pb", "image-pb", "mfs-pb", "sources-pb"


def named_after(output: Path, kind: str) -> Path:
    usual = f"-{kind}.txt" if kind.startswith("sources") else f"-{kind}.fits"
    return output.with_name(output.stem + _ENDINGS.get(kind, usual))


def output_paths(
    inputs: Sequence[Path],
    options: GriddingOptions,
    main_kind: str,
    others: dict[str, Path | bool],
    overwrite: bool,
) -> dict[str, Path]:
    """Each kind's file, once it is known to be writable. True names one after the output."""
    paths = {}
    if options.output:
        check_writable(options.output, overwrite)
        paths[main_kind] = options.output
    cell_psfs = {"cell-psfs"} & set(options.kinds)
    derived = dict.fromkeys([*uv_kinds(options), *corrected_kinds(options), *cell_psfs], True)
    for kind, path in (others | derived | {"png": options.png}).items():
        if isinstance(path, Path):
            paths[kind] = path
        elif path and options.output:
            paths[kind] = named_after(options.output, kind)
    for path in paths.values():
        if any(path.resolve().is_relative_to(file.resolve()) for file in inputs):
            raise ValueError(f"{path} would replace the input, or lie inside it")
        check_writable(path, overwrite)
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise ValueError(Message("{output} and the other outputs must name different files"))
    return paths


class CleanFiles:
    def __init__(self, inputs: list[Path], options: CleanOptions) -> None:
        _check_kept_model(options)
        model = _clean_paths(inputs, options, overwrite=True).get("model")
        has_model = model is not None and model.exists()
        if options.continue_ and not has_model:
            warn("there is no %s to continue from, so the clean begins afresh", model)
        self._continues = options.continue_ and has_model
        if has_model and not (self._continues or options.overwrite):
            template = "{} exists: pass {continue_} to go on, or {overwrite} to replace it"
            raise FileExistsError(Message(template, model))
        #: The files that belong to the model that is there, beside those that every run writes.
        self._optional = _optional_files(options.output) if options.output and has_model else {}
        if self._continues and "sources" in self._optional:
            options = _keeping_the_list(options, self._optional["sources"])
        self.options = options
        self._may_replace = options.overwrite or self._continues
        self.paths = _clean_paths(inputs, options, self._may_replace)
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
        if self._may_replace and not self._continues:
            for path in (self._optional | self.paths).values():
                if path.is_file():
                    os.unlink(os.path.realpath(path))

    def note_saved_model(self) -> None:
        if "model" in self.paths:
            self._saved_model = self._model_stamp()

    def _model_stamp(self) -> tuple[int, int] | None:
        if not self.paths["model"].exists():
            return None
        status = self.paths["model"].stat()
        return status.st_ino, status.st_mtime_ns

    def earlier(self, image: SkyImage) -> Earlier | None:
        """The model to go on from, once it is known to have this image's pixels and bands."""
        if not self._continues:
            return None
        path = self.paths["model"]
        model = read_model(path, np.float32)
        cell_rad = image.cell_rad[0]
        slips_rad = (
            image.phase_centre.offset_of(model.phase_centre)[0],
            *np.subtract(image.centre, model.centre),
            (cell_rad - model.cell_rad[0]) * max(image.pixels.shape),
        )
        for options, are_same in {
            "{pol}": model.polarisations == image.polarisations,
            "{size} or {channels_out}": model.pixels.shape == image.pixels.shape,
            "{scale}, {shift} or field": np.abs(slips_rad).max() < TOLERANCE_PIXELS / 10 * cell_rad,
            "{channel_range} or {spw}": _have_same_bands(model, image),
        }.items():
            if not are_same:
                template = "{} was made with another {}, so it cannot be continued"
                raise ValueError(Message(template, path, Message(options)))
        check_finite(model, str(path))
        pixels = np.nan_to_num(model.pixels, copy=False, posinf=0, neginf=0)
        sources = self._optional.get("sources")
        return Earlier(dict(enumerate(pixels)), read_source_list(sources) if sources else None)


def _check_kept_model(options: CleanOptions) -> None:
    if options.update_model and options.subtract_model:
        problem = "{update_model} would replace the model that {subtract_model} needs"
        raise ValueError(Message(problem))
    keeps_model = options.continue_ or options.save_source_list
    if keeps_model and not options.output:
        raise ValueError(Message("{continue_} and {save_source_list} need an {output}"))
    if keeps_model and options.intervals_out:
        problem = "{continue_} and {save_source_list} are for one model: leave out {intervals_out}"
        raise ValueError(Message(problem))


def _clean_paths(inputs: list[Path], options: CleanOptions, overwrite: bool) -> dict[str, Path]:
    others: dict[str, Path | bool] = {"model": True, "residual": True, "psf": True}
    others |= {"mfs": options.channels_out > 1, "sources": options.save_source_list}
    if options.is_corrected:
        others |= {"mfs-pb": others["mfs"], "sources-pb": others["sources"]}
    return output_paths(inputs, options, "image", others | {"dirty": options.dirty}, overwrite)


def _keeping_the_list(options: CleanOptions, path: Path) -> CleanOptions:
    """The options of a clean that goes on from a model with a list, which must follow it."""
    try:
        return replace(options, save_source_list=True)
    except ValueError as error:
        template = "{} cannot be kept up to date, so move it away: {}"
        raise ValueError(Message(template, path, error)) from None


def _optional_files(output: Path) -> dict[str, Path]:
    """The files that only some runs write, if the model's header says that its own did."""
    try:
        with open_fits(named_after(output, "model")) as hdus:
            header = hdus[0].header
    except (OSError, ValueError):
        return {}
    history = list(header.get("HISTORY", ()))
    is_written = {
        "sources": "save_source_list = True" in history,
        "mfs": header.get("NAXIS3", 1) > 1,
        "cell-psfs": any(line.startswith("dd_psf_grid = ") for line in history),
        **dict.fromkeys(_CORRECTED, "corrected = True" in history),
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
