"""What a call asks for: a text, images, a prediction or a restoring."""

import textwrap
import time
from collections.abc import Sequence
from functools import partial

from rascil_hankel import imaging
from rascil_hankel.beams.model import UnknownBeamError
from rascil_hankel.core.spelling import spelt
from rascil_hankel.wsclean import version
from rascil_hankel.wsclean.flags import Effect, as_wsclean_flag, by_text
from rascil_hankel.wsclean.options import options_of, with_defaults
from rascil_hankel.wsclean.parsing import Call, RefusedError, parse


def run(words: Sequence[str]) -> None:
    call = with_defaults(parse(words))
    given = call.given
    if "version" in given:
        print(version.BANNER)
    elif "help" in given or not words:
        print(version.BANNER, _help(), sep="\n")
    elif paths := given.get("restore") or given.get("restore_list"):
        beam = {key: given.get(key) for key in ("beam_size", "beam_shape")}
        residual, model, output = paths
        imaging.restore(residual, model, output, overwrite=True, **beam)
    elif not call.sets:
        raise ValueError("no Measurement Set is given")
    else:
        try:
            _work(call)
        except UnknownBeamError as error:
            raise RefusedError(*error.args) from None


def _work(call: Call) -> None:
    start = time.perf_counter()
    options = options_of(call)
    if "dry_run" in call.given:
        return
    # These are slow to import, and callers ask for the help and the version often.
    from rascil_hankel.imaging import flow
    from rascil_hankel.imaging.operators.models import Model
    from rascil_hankel.imaging.products.corrections import predicted_kind
    from rascil_hankel.imaging.reading.inputs import Input
    from rascil_hankel.wsclean.layout import PlaneFiles, names_of
    from rascil_hankel.wsclean.models import ModelFiles
    from rascil_hankel.wsclean.timing import check_times

    def open_model(*_: object) -> Model:
        source = Input(call.sets, options)
        check_times(source)
        return ModelFiles(names_of(call, options), source, predicted_kind(options)).model()

    tell = (lambda _: None) if "quiet" in call.given else partial(print, flush=True)
    tell(version.BANNER)
    if "predict" in call.given:
        samples = flow.predict(call.sets, open_model, options)
        tell(f"wrote {samples:,} samples to {options.target[0]}")
    else:
        done = flow.make_images(call.sets, options, PlaneFiles(call, options), listener=tell)
        if done.history:
            tell(f"stopped because {spelt(done.ending, as_wsclean_flag)}")
    tell(f"finished in {time.perf_counter() - start:.1f} s")


def _help() -> str:
    """Pipelines choose their flags by it, so it names none that is refused."""
    lines = ["Usage: wsclean [FLAGS] SET [SET ...]", ""]
    for text, flags in by_text(Effect.HONOURED).items():
        lines += [*(flag.usage for flag in flags), f"   {text}"]
    for text, flags in by_text(Effect.NONE).items():
        lines += ["", f"These concern {text}, and have no effect here:"]
        names = " ".join(f"-{flag.name}" for flag in flags)
        lines += textwrap.wrap(names, 80, break_on_hyphens=False)
    return "\n".join(lines)
