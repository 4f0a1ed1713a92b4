"""Every flag of WSClean 3.7, and what the stand-in does with it.

As a script, it prints the tables of the manual.
"""

from enum import Enum
from typing import NamedTuple

from rascil_hankel.core.spelling import as_flag
from rascil_hankel.imaging.options.definitions import CleanOptions


class Effect(Enum):
    HONOURED = "honoured"
    NONE = "accepted with no effect"
    REFUSED = "refused"


class Flag(NamedTuple):
    name: str
    values: list[str]  # the names of those that follow it
    effect: Effect
    text: str
    key: str  # under which a call keeps it: our option's name, if it has one
    setting: bool = True  # that it gives to the key, if it takes no value
    harmless: str | None = None  # the values with which a refused flag changes nothing

    @property
    def usage(self) -> str:
        return " ".join([f"-{self.name}", *self.values])


def _flag(usage: str, effect: Effect, text: str, key: str = "") -> Flag:
    name, *values = usage.split()
    return Flag(name, values, effect, text, key or name.replace("-", "_"))


def _ours(usage: str, key: str = "") -> Flag:
    """A flag that is one of our options, whose help it takes. Only the default may differ."""
    flag = _flag(usage, Effect.HONOURED, "", key)
    return flag._replace(text=CleanOptions.keywords()[flag.key].help.partition(" (default")[0])


def _own(usage: str, text: str, key: str = "") -> Flag:
    return _flag(usage, Effect.HONOURED, text, key)


def _off(name: str, key: str, text: str) -> Flag:
    return _own(name, text, key)._replace(setting=False)


def _group(effect: Effect, text: str, usages: str) -> list[Flag]:
    """Flags that commas part. Any values after `=` are those with which one is harmless."""
    flags = []
    for entry in usages.split(","):
        usage, _, harmless = entry.partition("=")
        flags.append(_flag(usage, effect, text)._replace(harmless=harmless.strip() or None))
    return flags


_HONOURED = [
    _own("version", "say which program this is"),
    _own("help", "list these flags"),
    _own("dry-run", "check the flags, and do nothing more"),
    _own("quiet", "print no progress"),
    _own("j N", "threads, up to the number of cores", "threads"),
    _own("mem PERCENT", "the most memory, as a share of the machine's"),
    _own("abs-mem GB", "the most memory"),
    _own("name PREFIX", "begin the files' names so (default: wsclean)"),
    _own("size WIDTH HEIGHT", "pixels; an odd number grows by one"),
    _own("scale ANGLE", "the pixel size; a bare number is in degrees (default: 0.01)"),
    _ours("shift RA DEC"),
    _own("wgridder-accuracy EPSILON", "the bound on the gridder's error (default: 1e-4)"),
    _own("pol LIST", "some of I, Q, U and V, or of XX and YY, or of RR and LL (default: I)"),
    _own("field LIST", "field numbers, or all (default: 0)"),
    _ours("spws LIST", "spw"),
    _ours("interval FIRST END"),
    _own("intervals-out N", "an image for each of N equal runs of times"),
    _ours("channel-range FIRST END"),
    _own("channels-out N", "an image for each of N bands, and one of their mean"),
    _own("data-column NAME", "the data (default: CORRECTED_DATA if there is one, else DATA)"),
    _own("model-column NAME", "the column that takes the model (default: MODEL_DATA)"),
    _ours("subtract-model"),
    _ours("minuv-l UV"),
    _ours("maxuv-l UV"),
    _ours("minuvw-m METRES"),
    _ours("maxuvw-m METRES"),
    _own("weight SCHEME", "natural, uniform, or briggs and a robustness (default: uniform)"),
    _ours("mf-weighting"),
    _off("no-mf-weighting", "mf_weighting", "weight each band on a grid of its own"),
    _ours("padding FACTOR"),
    _ours("super-weight FACTOR"),
    _ours("weighting-rank-filter X"),
    _ours("weighting-rank-filter-size N"),
    _ours("taper-gaussian ANGLE"),
    _ours("taper-inner-tukey UV"),
    _ours("taper-tukey UV"),
    _ours("taper-edge UV"),
    _ours("taper-edge-tukey UV"),
    _own("make-psf", "write the PSF, even without a clean"),
    _own("make-psf-only", "write the PSF, and nothing else"),
    _own("no-dirty", "write no dirty image"),
    _ours("save-uv"),
    _own("niter N", "minor iterations, at most (default: 0, for no clean)"),
    _own("nmiter N", "major cycles, at most; 0 for any (default: 12)"),
    _own("gain SHARE", "the share of the peak that a minor iteration takes (default: 0.1)"),
    _own("mgain SHARE", "the share that a major cycle takes; 1, the default, fills no column"),
    _ours("abs-threshold FLUX", "threshold"),
    _ours("auto-threshold SIGMAS"),
    _ours("auto-mask SIGMAS"),
    _ours("auto-mask-nmiter N"),
    _ours("fits-mask FITS"),
    _ours("horizon-mask ANGLE"),
    _ours("clean-border PERCENT"),
    _ours("local-rms"),
    _ours("local-rms-window BEAMS"),
    _ours("local-rms-strength POWER"),
    _own("local-rms-method NAME", "turn -local-rms on, which is the rms whatever the name"),
    _ours("negative"),
    _off("no-negative", "negative", "take no negative component"),
    _ours("stop-negative"),
    _ours("multiscale"),
    _ours("multiscale-scales LIST"),
    _ours("multiscale-scale-bias BIAS"),
    _ours("multiscale-max-scales N"),
    _ours("join-channels"),
    _ours("join-polarizations"),
    _ours("squared-channel-joining"),
    _ours("fit-spectral-pol N"),
    _ours("fit-spectral-log-pol N"),
    _own("save-source-list", "write PREFIX-sources.txt too"),
    _own("continue", "go on from the models that have this prefix", "continue_"),
    _ours("beam-size ANGLE"),
    _ours("beam-shape MAJOR MINOR ANGLE"),
    _own("beam-fitting-size BEAMS", "fit the beam in a box of so many beams (default: 10)"),
    _ours("circular-beam"),
    _off("elliptical-beam", "circular_beam", "let the fitted beam be an ellipse"),
    _ours("theoretic-beam"),
    _own("fit-beam", "fit the beam to the PSF, as by default"),
    _off("no-fit-beam", "fit_beam", "fit no beam; one must then be given, or be theoretic"),
    _own("fit-beam-with-negatives", "let the PSF's negative values count in the fit, as always"),
    _ours("facet-regions FILE"),
    _ours("feather-size PIXELS"),
    _own(
        "apply-facet-solutions FILES TABLES",
        "the facets' gains: an H5Parm file or one for each set, and its tables, with commas",
        "facet_solutions",
    ),
    _off(
        "no-solution-directions-check",
        "solution_directions_check",
        "allow other numbers of directions than of facets",
    ),
    _ours("scalar-visibilities"),
    _ours("diagonal-visibilities"),
    _ours("apply-facet-beam"),
    _ours("facet-beam-update SECONDS"),
    _own("dd-psf-grid WIDTH HEIGHT", "a PSF for each of so many cells, within the next flag's"),
    _own("parallel-deconvolution PIXELS", "allow as many cells as parts of this size, made odd"),
    _ours("apply-primary-beam"),
    _ours("primary-beam-limit LEVEL"),
    _ours("use-differential-lofar-beam"),
    _ours("beam-model NAME"),
    _ours("mwa-path FOLDER"),
    _own("predict", "write the models that have this prefix into the model column"),
    _own("update-model-required", "fill the model column after a clean, as by default", "update"),
    _off("no-update-model-required", "update", "leave that column alone, unless with -no-reorder"),
    _own("reorder", "undo -no-reorder"),
    _off("no-reorder", "reorder", "fill the model column after any clean with -mgain below 1"),
    _own("restore RESIDUAL MODEL OUTPUT", "add a model image to a residual, under its beam"),
    _own("restore-list RESIDUAL LIST OUTPUT", "add a source list likewise"),
]
_WITHOUT_EFFECT = [
    *_group(Effect.NONE, "the log", "verbose, v, log-time"),
    *_group(
        Effect.NONE,
        "speed and memory",
        """parallel-gridding N, parallel-reordering N,
        deconvolution-threads N, temp-dir FOLDER, no-work-on-master, channel-to-node LIST,
        max-mpi-message-size BYTES, compound-tasks, shared-facet-reads, shared-facet-writes,
        reuse-psf PREFIX, reuse-dirty PREFIX, reuse-primary-beam, pb-grid-size N,
        beam-aterm-update SECONDS, skip-final-iteration""",
    ),
    *_group(
        Effect.NONE,
        "the gridder and its shortcuts",
        """gridder NAME, idg-mode MODE, min-grid-resolution, no-min-grid-resolution,
        baseline-averaging UV, wstack-nwlayers N, wstack-nwlayers-factor X,
        wstack-nwlayers-for-size WIDTH HEIGHT, wstack-grid-mode NAME, wstack-kernel-size N,
        wstack-oversampling N, wtowers-subgrid-size N, wtowers-kernel-size N,
        wtowers-w-kernel-size N, wtowers-padding X, wtowers-w-padding X, wtowers-accuracy X""",
    ),
    *_group(
        Effect.NONE,
        "the path of the clean",
        """mgain-boosting X, major-iteration-mode MODE, deconvolution-channels N,
        component-optimization MODE, spectral-correction HZ TERMS,
        no-fast-subminor, no-multiscale-fast-subminor, multiscale-shape NAME,
        multiscale-gain SHARE, multiscale-convolution-padding X""",
    ),
]
_REFUSED = [
    *_group(
        Effect.REFUSED,
        "other ways to apply beams and gains",
        """scalar-beam, save-psf-pb, beam-mode MODE = full,
        beam-normalisation-mode MODE = preapplied, aterm-config FILE, grid-with-beam,
        aterm-kernel-size X, save-aterms, apply-time-frequency-smearing""",
    ),
    *_group(
        Effect.REFUSED,
        "other choices of data and weights",
        """even-timesteps, odd-timesteps, maxw PERCENT = 0, gap-channel-division,
        channel-division-frequencies LIST, use-weights-as-taper,
        visibility-weighting-mode MODE = normal, simulate-noise JY, simulate-baseline-noise FILE,
        reuse-reordered""",
    ),
    *_group(
        Effect.REFUSED,
        "other ways to clean",
        """abs-auto-mask FLUX, casa-mask IMAGE, local-rms-image FITS, link-polarizations LIST,
        fit-rm, force-spectrum FITS, asp, iuwt, iuwt-snr-test, no-iuwt-snr-test,
        python-deconvolution FILE, moresane-ext FILE, moresane-arg TEXT, moresane-sl LIST,
        fit-beam-without-negatives""",
    ),
    *_group(
        Effect.REFUSED,
        "other outputs",
        """save-first-residual, save-weights, store-imaging-weights, save-reordered,
        model-storage-manager NAME = default, draw-model LIST, draw-centre RA DEC,
        draw-frequencies HZ WIDTH, draw-spectral-terms N, sinc-window-size PIXELS""",
    ),
]
#: Names that WSClean still takes, though its help no longer lists them.
_OLDER_NAMES = {
    "threshold": "abs-threshold",
    "diagonal-solutions": "diagonal-visibilities",
    "mfs-weighting": "mf-weighting",
    "no-mfs-weighting": "no-mf-weighting",
    "small-inversion": "min-grid-resolution",
    "no-small-inversion": "no-min-grid-resolution",
    "nwlayers": "wstack-nwlayers",
    "nwlayers-factor": "wstack-nwlayers-factor",
    "nwlayers-for-size": "wstack-nwlayers-for-size",
    "grid-mode": "wstack-grid-mode",
    "kernel-size": "wstack-kernel-size",
    "oversampling": "wstack-oversampling",
}
_OLDER_GRIDDERS = _group(
    Effect.NONE,
    "the gridder and its shortcuts",
    "use-wgridder, use-idg, direct-ft, direct-ft-precision NAME",
)
FLAGS = {flag.name: flag for flag in _HONOURED + _WITHOUT_EFFECT + _OLDER_GRIDDERS + _REFUSED}
FLAGS |= {old: FLAGS[new]._replace(name=old) for old, new in _OLDER_NAMES.items()}


def as_wsclean_flag(option: str) -> str:
    """The spelling of one of our options in a message."""
    names = (flag.name for flag in _HONOURED if flag.key == option and flag.setting)
    other = {
        "epsilon": "wgridder-accuracy",
        "robust": "weight briggs",
        "solution_tables": "apply-facet-solutions",
    }.get(option)
    return "-" + (other or next(names, as_flag(option).lstrip("-")))


def by_text(effect: Effect) -> dict[str, list[Flag]]:
    """The flags of one effect, under the texts that describe them."""
    groups: dict[str, list[Flag]] = {}
    for flag in FLAGS.values():
        if flag.effect is effect:
            groups.setdefault(flag.text, []).append(flag)
    return groups


def manual_tables() -> str:
    def listed(flag: Flag) -> str:
        if flag.effect is Effect.HONOURED:
            return f"`{flag.usage}`"
        return f"`-{flag.name}`" + (f" (except `{flag.harmless}`)" if flag.harmless else "")

    lines = []
    for effect in Effect:
        column = "What it does" if effect is Effect.HONOURED else "They concern"
        lines += [f"### {effect.value.capitalize()}", "", f"| Flags | {column} |", "|---|---|"]
        for text, flags in by_text(effect).items():
            lines.append(f"| {', '.join(map(listed, flags))} | {text} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(manual_tables(), end="")
