"""A caller's arrays, checked once at the boundary and put in the form that the loops take."""

import warnings
from typing import Any

import numpy as np

from rascil_hankel.core.arrays import Array
from rascil_hankel.core.geometry import SPEED_OF_LIGHT_M_S, Geometry

EPSILON_RANGE = (2e-13, 1e-1)
PRECISIONS = ("auto", "double")
_LEAST_IN_DUCC = 1e-14
MOST_THREADS = 4096
NON_FINITE_VIS = "vis or its weights hold NaN or infinity: flag, mask or zero-weight those samples"
NON_FINITE_IMAGE = "the image holds NaN or infinity"
SINGLE_PRECISION_EPSILON = 2e-7  # the least that a result in single precision can hold
#: Turns of phase across the field. Every few turns of the w range cost a stack...
MAX_W_TURNS = 25_000
#: ...and beyond this, double precision loses a fringe's phase.
MAX_TURNS = 1e12


class NotFiniteError(ValueError):
    """Visibilities, weights or pixels hold NaN or infinity."""


class CoordinateError(ValueError):
    """Some row's uvw is not finite, or absurd."""


class Spare(np.ndarray):
    """Marks a uvw array that was made for one plan, which may keep it without a copy."""


def numbers(name: str, values: Any, kinds: str) -> Array:
    """An array of one of NumPy's `kinds`, in the machine's byte order."""
    if type(values) is not np.ndarray and np.ma.is_masked(values):
        raise ValueError(
            f"{name} is a masked array: fill it, and give its flags as mask or weights"
        )
    array = np.asarray(values)
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise ValueError(f"{name} must hold {wanted}, not {array.dtype}")
    if array.dtype.isnative and array.flags.aligned:
        return array
    return array.astype(array.dtype.newbyteorder("="))


def uvw_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[1] != 3:
        raise ValueError(f"uvw must have shape (rows, 3), not {shape}")


def baselines(uvw_m: Any) -> Array:
    """A private copy of uvw."""
    uvw = numbers("uvw", uvw_m, "fiu")
    uvw_shape(uvw.shape)
    return uvw.astype(np.float64, order="C", copy=not isinstance(uvw_m, Spare))


def wavenumbers(freq_hz: Any) -> Array:
    """Each channel's wavelengths in a metre."""
    freq = np.atleast_1d(numbers("freq", freq_hz, "fiu"))
    if freq.ndim != 1:
        raise ValueError(f"freq must have shape (channels,), not {freq.shape}")
    if not (usable := np.isfinite(freq) & (freq > 0)).all():
        raise ValueError(f"every frequency must be positive and finite, not {freq[~usable][0]}")
    return freq.astype(np.float64) / SPEED_OF_LIGHT_M_S


def refuse_non_finite(uvw_m: Array, mask: Array) -> None:
    if (bad := ~np.isfinite(uvw_m).all(1) & mask.any(1)).any():
        row = np.argmax(bad)
        raise CoordinateError(f"uvw must be finite, but row {row} is {uvw_m[row]}")


def refuse_absurd(
    uv_most: Array, w_least: float, w_most: float, geometry: Geometry, w_term: bool
) -> None:
    """The arguments are the samples' extremes of |u|, |v| and |w|, in wavelengths."""
    advice = "check the units of uvw, or reduce the image's size or scale"
    if (uv_most * (geometry.farthest() + geometry.cell_rad)).max() > MAX_TURNS:
        raise CoordinateError(f"u or v reaches {uv_most.max():.3g} wavelengths: {advice}")
    low, high = geometry.depth_range() if w_term else (0.0, 0.0)
    if (w_most - w_least) * (high - low) > MAX_W_TURNS or -low * w_most > MAX_TURNS:
        raise CoordinateError(
            f"|w| reaches {w_most:.3g} wavelengths, too far for a field this wide: {advice}"
        )


def beyond_limits(uvw_m: Array, per_metre: float, geometry: Geometry, w_term: bool) -> Array:
    """The rows that are not finite, or that a plan with short baselines in it would refuse."""
    low, high = geometry.depth_range() if w_term else (0.0, 0.0)
    w_turns = max((high - low) / MAX_W_TURNS, -low / MAX_TURNS)
    shares = np.r_[(geometry.farthest() + geometry.cell_rad) / MAX_TURNS, w_turns] * per_metre
    with np.errstate(over="ignore", invalid="ignore"):
        return ~((np.abs(uvw_m) * shares <= 1) & np.isfinite(uvw_m * per_metre)).all(1)


def _named(shape: tuple[int, ...]) -> str:
    return f"(rows, channels) = {shape}" if len(shape) == 2 else f"(samples,) = {shape}"


def selection(mask: Any, shape: tuple[int, ...]) -> Array:
    if mask is None:
        return np.broadcast_to(True, shape)
    chosen = numbers("mask", mask, "biu")
    if chosen.shape != shape:
        raise ValueError(f"mask must have shape {_named(shape)}, not {chosen.shape}")
    return chosen.astype(bool, copy=False)


def labels(name: str, values: Any, rows: int) -> Array | None:
    if values is None:
        return None
    array = numbers(name, values, "fiu")
    if array.shape != (rows,):
        raise ValueError(f"{name} must have shape (rows,) = {(rows,)}, not {array.shape}")
    return array


def visibilities(vis: Any, shape: tuple[int, ...]) -> Array:
    """Of this shape, or with planes after it; complex64 or complex128."""
    array = numbers("vis", vis, "cfiu")
    if array.shape[: len(shape)] != shape or array.ndim > len(shape) + 1:
        raise ValueError(f"vis must have shape {_named(shape)}, not {array.shape}")
    single = array.dtype in (np.complex64, np.float32)
    return array.astype(np.complex64 if single else np.complex128, copy=False)


def pixels(image: Any, shape: tuple[int, int]) -> Array:
    """As [x, y] or [plane, x, y], contiguous, float32 or float64."""
    array = numbers("the image", image, "fiu")
    if array.shape[-2:] != shape or array.ndim > 3:
        raise ValueError(f"the image must have shape {shape}, not {array.shape}")
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)


def weights_for(weights: Any, shape: tuple[int, ...], dtype: Any, axes: int = 2) -> Array:
    """With an axis of planes. `shape` is the visibilities', whose samples take so many axes."""
    array = np.ones((), dtype) if weights is None else numbers("weights", weights, "fiub")
    if weights is not None and array.shape not in (shape, shape[:axes]):
        raise ValueError(f"weights must have the shape of vis, {shape}, not {array.shape}")
    if array.dtype != np.float64:  # doubles may lie outside the range of single precision
        array = array.astype(dtype, copy=False)
    return np.broadcast_to(
        array[..., None] if array.ndim == axes else array, (*shape, 1)[: axes + 1]
    )


def output(name: str, out: Any, shape: tuple[int, ...], kind: str) -> None:
    if not (isinstance(out, np.ndarray) and out.flags.writeable and out.dtype.kind == kind):
        wanted = "complex" if kind == "c" else "real"
        raise ValueError(f"{name} receives the result, so it must be a writable {wanted} array")
    if out.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, not {out.shape}")


def scalar(value: Any) -> Any:
    """An array with no axes counts as its number."""
    return np.asarray(value).item() if getattr(value, "shape", None) == () else value


def accuracy(epsilon: Any) -> float:
    (low, high), epsilon = EPSILON_RANGE, scalar(epsilon)
    if not (isinstance(epsilon, float) and 0.999 * low <= epsilon <= 1.001 * high):
        raise ValueError(f"epsilon must be a number from {low:g} to {high:g}, not {epsilon!r}")
    return float(epsilon)


def nearest_accuracy(epsilon: Any) -> float:
    """ducc0 takes a wider range than a plan does."""
    low, high = EPSILON_RANGE
    if isinstance(epsilon, int | float) and epsilon > high:
        return high
    if isinstance(epsilon, float) and 0.999 * _LEAST_IN_DUCC <= epsilon < 0.999 * low:
        warnings.warn(f"rounding limits epsilon to {low:g}, not {epsilon:g}", stacklevel=2)
        return low
    return accuracy(epsilon)


def precision_holds(dtype: Any, epsilon: float) -> None:
    if np.finfo(dtype).bits < 64 and epsilon < 0.999 * SINGLE_PRECISION_EPSILON:
        raise ValueError(
            f"{np.dtype(dtype)} cannot hold epsilon = {epsilon:g}: use double precision, or an "
            f"epsilon of {SINGLE_PRECISION_EPSILON:g} or more"
        )


def thread_count(threads: Any) -> int | None:
    if (threads := scalar(threads)) is None:
        return None
    if isinstance(threads, bool) or not isinstance(threads, int) or threads < 1:
        raise ValueError(f"threads must be a whole number of at least 1, not {threads!r}")
    if threads > MOST_THREADS:
        raise ValueError(f"threads must be at most {MOST_THREADS}")
    return int(threads)
