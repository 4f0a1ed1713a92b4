"""The arguments of compiled loops: their declared types, and their packing into one block of words.

A loop's annotations fix its types, but for the precision of its reals and the class of a record
that is declared by a protocol. So all its variants are known before any call.
"""

import ctypes
import math
import struct
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np

from rascil_hankel.core.arrays import Array

REAL, COMPLEX = "real", "complex"  # in the precision of the call
PRECISIONS = "f", "d"
_LINE_BYTES, _DATA_WORD = 64, 4
_INTEGER, _DOUBLE = struct.Struct("q"), struct.Struct("d")
_word_at = ctypes.c_int64.from_address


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


class AnyRecord(NamedTuple):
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
        return AnyRecord(annotation)
    raise TypeError(f"a compiled loop cannot take {annotation}: see compiled/arguments.py")


class Packed:
    """A block of words for each thread, which holds on to the values that it points to."""

    def __init__(self, layout: Record, values: tuple[Any, ...], threads: int = 1) -> None:
        self.values: list[Any] = [values]
        self.precision = ""
        self.record: type | None = None
        self.words: list[int] = []
        self.scratch: list[tuple[int, Dense, tuple[int, ...]]] = []
        _packer(layout)(self, values)
        offsets, thread_bytes = self._lay_out_scratch()
        self.variant, self.stride = Variant(self.precision, self.record), 0
        if offsets:
            self.values.append(memory := np.zeros(threads * thread_bytes + _LINE_BYTES, np.uint8))
            first = -(-address(memory) // _LINE_BYTES) * _LINE_BYTES
            for at in offsets:
                self.words[at] += first
        self._block = np.frombuffer(struct.pack(f"{len(self.words)}q", *self.words), np.int64)
        if offsets and threads > 1:
            self._block, self.stride = np.tile(self._block, (threads, 1)), self._block.nbytes
            self._block[:, offsets] += thread_bytes * np.arange(threads)[:, None]
        self.address = address(self._block)

    def _lay_out_scratch(self) -> tuple[list[int], int]:
        """The words that hold an offset into a thread's memory, and the size of that."""
        offsets, size = [], 0
        for at, layout, shape in self.scratch:
            words = _scratch_words(layout, self.precision, shape)
            self.words[at : at + len(words)] = words
            self.words[at + _DATA_WORD] = size
            offsets.append(at + _DATA_WORD)
            size += -(-words[2] * words[3] // _LINE_BYTES) * _LINE_BYTES
        return offsets, size


def address(array: Array) -> int:
    """`array.ctypes.data`, which is slow, from where NumPy's C interface keeps it."""
    return _word_at(id(array) + object.__basicsize__).value


def _check_address() -> None:
    probe = np.zeros(4)[1:]
    if address(probe) != probe.ctypes.data:
        raise RuntimeError(
            f"NumPy {np.__version__} keeps an array's address where we cannot find it"
        )


_check_address()
Packer = Callable[[Packed, Any], None]


def _packer(layout: Any) -> Packer:
    if not isinstance(layout, Record):
        return _field_packer(layout)
    if layout.owner not in _record_packers:
        packers = [_packer(field) for _, field in layout.fields]

        def pack(packed: Packed, values: tuple[Any, ...]) -> None:
            for packer, value in zip(packers, values, strict=True):
                packer(packed, value)

        _record_packers[layout.owner] = pack
    return _record_packers[layout.owner]


_record_packers: dict[Any, Packer] = {}


def _field_packer(layout: Any) -> Packer:
    if isinstance(layout, Dense):
        return _dense_packer(layout)
    if isinstance(layout, Strided):
        return partial(_pack_strided, layout)
    if isinstance(layout, AnyRecord):
        return _pack_any_record
    if isinstance(layout, tuple):
        return lambda packed, values: packed.words.extend(map(_word, layout, values))
    return lambda packed, value: packed.words.append(_word(layout, value))


def _word(kind: type, value: Any) -> int:
    return _INTEGER.unpack(_DOUBLE.pack(value))[0] if kind is float else int(value)


def _pack_any_record(packed: Packed, value: Any) -> None:
    packed.record = value.__class__
    _packer(record_of(value.__class__))(packed, value)


def _dense_packer(layout: Dense) -> Packer:
    """As Numba lays an array out: no owners, the size, the data, the shape and the strides."""
    generic, flat = isinstance(layout.dtype, str), layout.axes == 1
    dtypes = {precision: layout.dtype_in(precision or "d") for precision in ("", *PRECISIONS)}
    blank = [0] * (_DATA_WORD + 1 + 2 * layout.axes)

    def pack(packed: Packed, array: Any) -> None:
        if type(array) is _Scratch:
            packed.scratch.append((len(packed.words), layout, array.shape))
            packed.words += blank
            return
        if generic and not packed.precision:
            packed.precision = array.dtype.char.lower()
        shaped = (flat or array.ndim == layout.axes) and array.flags.c_contiguous
        if not (shaped and array.dtype == dtypes[packed.precision]):
            raise TypeError(f"expected {layout}, not {array.dtype} of shape {array.shape}")
        size, itemsize = array.size, array.itemsize
        axes = (size, itemsize) if flat else array.shape + _strides(array.shape, itemsize)
        packed.words += 0, 0, size, itemsize, address(array), *axes

    return pack


def _pack_strided(layout: Strided, packed: Packed, array: Array) -> None:
    if array.ndim != layout.axes:
        raise TypeError(f"expected {layout}, not shape {array.shape}")
    if array.dtype != layout.narrow and array.dtype != layout.wide:  # so it is only read
        array = array != 0 if layout.narrow is np.bool_ else array.astype(layout.wide)
        packed.values.append(array)
    packed.words += address(array), array.itemsize, *array.shape, *array.strides


@lru_cache(maxsize=1024)
def _strides(shape: tuple[int, ...], itemsize: int) -> tuple[int, ...]:
    """NumPy's own are arbitrary along an axis of one item."""
    return tuple(itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@lru_cache(maxsize=1024)
def _scratch_words(layout: Dense, precision: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    size, itemsize = math.prod(shape), layout.dtype_in(precision).itemsize
    shape = (size,) if layout.axes == 1 else shape
    return 0, 0, size, itemsize, 0, *shape, *_strides(shape, itemsize)
