"""The arguments of compiled loops: their declared types, and their packing into one block of words.

A loop's annotations fix its types, but for the precision of its reals and the class of a record
that is declared by a protocol. So all its variants are known before any call.
"""

import math
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np

from rascil_hankel.core.arrays import Array

REAL, COMPLEX = "real", "complex"  # in the precision of the call
PRECISIONS = "f", "d"
_LINE_BYTES = 64


class Dense(NamedTuple):
    """A C-contiguous array. With one axis, any such array, flattened."""

    dtype: Any
    axes: int = 1

    def dtype_in(self, precision: str) -> Any:
        if isinstance(self.dtype, str):
            return np.dtype(precision if self.dtype == REAL else precision.upper())
        return np.dtype(self.dtype)


class Strided(NamedTuple):
    """A caller's array, in any layout and either width. Its items are read as the wider."""

    narrow: Any
    wide: Any
    axes: int


Reals = Annotated[Array, Dense(REAL)]
Reals2 = Annotated[Array, Dense(REAL, 2)]
Reals3 = Annotated[Array, Dense(REAL, 3)]
Reals4 = Annotated[Array, Dense(REAL, 4)]
Complexes2 = Annotated[Array, Dense(COMPLEX, 2)]
Doubles = Annotated[Array, Dense(np.float64)]
Doubles2 = Annotated[Array, Dense(np.float64, 2)]
Doubles3 = Annotated[Array, Dense(np.float64, 3)]
WideComplexes = Annotated[Array, Dense(np.complex128)]
WideComplexes2 = Annotated[Array, Dense(np.complex128, 2)]
Ints = Annotated[Array, Dense(np.int64)]
Ints2 = Annotated[Array, Dense(np.int64, 2)]
ShortInts = Annotated[Array, Dense(np.int32)]
Bools = Annotated[Array, Dense(np.bool_)]
AnyComplexes3 = Annotated[Array, Strided(np.complex64, np.complex128, 3)]
AnyReals3 = Annotated[Array, Strided(np.float32, np.float64, 3)]
AnyFlags2 = Annotated[Array, Strided(np.bool_, np.int64, 2)]
AnyFlags3 = Annotated[Array, Strided(np.bool_, np.int64, 3)]


class _Scratch(NamedTuple):
    shape: tuple[int, ...]


def scratch(*shape: int) -> Any:
    """In place of a dense array: each thread gets its own, of zeros, on a cache line."""
    return _Scratch(shape)


class Variant(NamedTuple):
    precision: str = ""  # NumPy's letter for the reals
    record: type | None = None  # that stands for a protocol


class Record(NamedTuple):
    """A named tuple, or a function's parameters."""

    owner: Any
    fields: tuple[tuple[str, Any], ...]


class Choice(NamedTuple):
    """Any of the records that implement a protocol."""

    protocol: type


@cache
def record_of(owner: Any, skipped: int = 0) -> Record:
    annotations = [item for item in owner.__annotations__.items() if item[0] != "return"]
    return Record(owner, tuple((name, _layout(kind)) for name, kind in annotations[skipped:]))


def _layout(annotation: Any) -> Any:
    if annotation in (int, float, bool):
        return annotation
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[1]
    if get_origin(annotation) is tuple:
        return get_args(annotation)
    if hasattr(annotation, "_fields"):
        return record_of(annotation)
    if getattr(annotation, "_is_protocol", False):
        return Choice(annotation)
    raise TypeError(f"a compiled loop cannot take {annotation}: see compiled/arguments.py")


class Packed:
    """`words[thread]` holds the values, which must live as long as it is in use."""

    def __init__(self, layout: Record, values: tuple[Any, ...], threads: int = 1) -> None:
        self._values, self._precision = [values], ""
        self._record: type | None = None
        self._words: list[int] = []
        self._scratch: list[tuple[int, Dense, tuple[int, ...]]] = []
        self._add_record(layout, values)
        addresses, thread_bytes = self._lay_out_scratch()
        self.words = np.array([self._words], np.int64)
        if addresses:
            self._values.append(memory := np.zeros(threads * thread_bytes + _LINE_BYTES, np.uint8))
            first = memory.ctypes.data + -memory.ctypes.data % _LINE_BYTES
            self.words = self.words.repeat(threads, 0)
            self.words[:, addresses] += (first + thread_bytes * np.arange(threads))[:, None]
        self.variant = Variant(self._precision, self._record)

    def _add_record(self, layout: Record, values: tuple[Any, ...]) -> None:
        for (name, field), value in zip(layout.fields, values, strict=True):
            kind = type(field)
            if kind is Dense:
                self._add_dense(field, value, name)
            elif kind is Record:
                self._add_record(field, value)
            elif kind is Strided:
                self._add_strided(field, value, name)
            elif kind is Choice:
                self._record = type(value)
                self._add_record(record_of(type(value)), value)
            elif kind is tuple:
                self._words += map(_word, field, value)
            else:
                self._words.append(_word(field, value))

    def _add_dense(self, layout: Dense, array: Any, name: str) -> None:
        """As Numba lays an array out: no owner, the size, the data, the shape and the strides."""
        if type(array) is _Scratch:
            self._scratch.append((len(self._words), layout, array.shape))
            self._words += [0] * (5 + 2 * layout.axes)
            return
        if isinstance(layout.dtype, str):
            self._precision = self._precision or array.dtype.char.lower()
        shaped = layout.axes in (1, array.ndim) and array.flags.c_contiguous
        if not (shaped and array.dtype == layout.dtype_in(self._precision)):
            raise TypeError(f"{name} must be {layout}, not {array.dtype} of shape {array.shape}")
        self._words += _dense_words(layout, array.shape, array.itemsize, array.ctypes.data)

    def _add_strided(self, layout: Strided, array: Array, name: str) -> None:
        if array.ndim != layout.axes:
            raise TypeError(f"{name} must have {layout.axes} axes, not shape {array.shape}")
        if array.dtype != layout.narrow and array.dtype != layout.wide:  # so it is only read
            array = array != 0 if layout.narrow is np.bool_ else array.astype(layout.wide)
            self._values.append(array)
        self._words += array.ctypes.data, array.itemsize, *array.shape, *array.strides

    def _lay_out_scratch(self) -> tuple[list[int], int]:
        """The words that hold an offset into a thread's memory, and the size of that."""
        addresses, size = [], 0
        for at, layout, shape in self._scratch:
            itemsize = layout.dtype_in(self._precision).itemsize
            words = _dense_words(layout, shape, itemsize, size)
            self._words[at : at + len(words)] = words
            addresses.append(at + 4)
            size += -(-itemsize * math.prod(shape) // _LINE_BYTES) * _LINE_BYTES
        return addresses, size


def _word(kind: type, value: Any) -> int:
    return int(np.float64(value).view(np.int64)) if kind is float else int(value)


def _dense_words(layout: Dense, shape: tuple[int, ...], itemsize: int, data: int) -> list[int]:
    size = math.prod(shape)
    if layout.axes == 1:
        return [0, 0, size, itemsize, data, size, itemsize]
    strides = [itemsize * math.prod(shape[axis + 1 :]) for axis in range(layout.axes)]
    return [0, 0, size, itemsize, data, *shape, *strides]
