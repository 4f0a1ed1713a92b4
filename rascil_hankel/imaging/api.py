"""The public functions. Each reads its keywords, and only then imports its slow modules."""

import inspect
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from rascil_hankel.core.settings import OPTIONS
from rascil_hankel.core.spelling import errors_with_keywords
from rascil_hankel.imaging import values
from rascil_hankel.imaging.options import (
    SETTINGS,
    CleanOptions,
    DataOptions,
    ImageOptions,
    PredictOptions,
)
from rascil_hankel.imaging.results import CleanResult, Image, Listener

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
Function = TypeVar("Function", bound=Callable[..., Any])


def _with_keywords_of(options: type[DataOptions]) -> Callable[[Function], Function]:
    """Show each keyword in the function's signature and in its docstring."""

    def document(function: Function) -> Function:
        listed = {
            name: (keyword.default, keyword.help) for name, keyword in options.keywords().items()
        }
        listed |= {name: (None, OPTIONS[name].help) for name in SETTINGS}
        signature = inspect.signature(function)
        parameters = list(signature.parameters.values())[:-1]
        lines = [inspect.cleandoc(function.__doc__ or ""), ""]
        for name, (default, text) in listed.items():
            parameters.append(
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            )
            lines.append(f":param {name}: {text}".replace("|", r"\|").replace("_:", r"\_:"))
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        function.__doc__ = "\n".join(lines)
        return function

    return document


@_with_keywords_of(ImageOptions)
def image(
    files: Files, *, client: Any = None, progress: Listener | None = None, **keywords: Any
) -> Image:
    """The dirty image of Measurement Sets, MSv4 processing sets or UVFITS files.

    The keywords are the command's flags. Angles may be Astropy quantities. Nothing is written
    unless `output` is given; then each plane goes to the file as it is finished.

    :param files: one path, or several with one phase centre
    :param client: a Dask client, whose workers must see the files
    :param progress: called with the `Summary`
    """
    with errors_with_keywords():
        options = ImageOptions.read(keywords)
        from rascil_hankel.imaging.imager import make_image

        return make_image(_paths(files), options, client, progress or _ignore)


@_with_keywords_of(CleanOptions)
def clean(
    files: Files, *, client: Any = None, progress: Listener | None = None, **keywords: Any
) -> CleanResult:
    """The cleaned image of the same files as `image` takes. By default it cleans to the noise.

    The keywords are the command's flags. Angles and fluxes may be Astropy quantities. Nothing is
    written unless `output` is given.

    :param files: one path, or several with one phase centre
    :param client: a Dask client, whose workers must see the files
    :param progress: called with the `Summary`, and with each `Cycle`
    """
    with errors_with_keywords():
        options = CleanOptions.read(keywords)
        from rascil_hankel.imaging.cleaning.run import make_clean

        return make_clean(_paths(files), options, client, progress or _ignore)


@_with_keywords_of(PredictOptions)
def predict(files: Files, model: Files | Image, *, client: Any = None, **keywords: Any) -> int:
    """Write a model's visibilities into Measurement Sets. Returns the number of samples written.

    :param files: one Measurement Set, or several of one field
    :param model: an `Image` in Jy/pixel, or the paths of FITS images or of source lists
    :param client: a Dask client
    """
    with errors_with_keywords():
        options = PredictOptions.read(keywords)
        from rascil_hankel.imaging.predicting.run import predict_model

        return predict_model(
            _paths(files), model if isinstance(model, Image) else _paths(model), options, client
        )


def undo(file: str | os.PathLike[str]) -> list[str]:
    """Take back what a killed `predict` has done to a set. Returns the columns that it restored."""
    from rascil_hankel.formats import journal

    with errors_with_keywords():
        return journal.undo(values.path(file).resolve())


def _paths(files: Any) -> list[Path]:
    is_several = isinstance(files, Iterable) and not isinstance(files, str)
    if not (paths := [values.path(file) for file in (files if is_several else [files])]):
        raise ValueError("no file is given")
    return paths


def _ignore(_: Any) -> None:
    pass
