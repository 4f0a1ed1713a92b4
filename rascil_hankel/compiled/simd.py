"""Named operations on vectors of 16 reals, which LLVM lowers for any processor.

`loader` gives vectors of other lengths, which the arithmetic and `store` take too.
A vector also serves as 8 complex numbers, held as (real, imaginary) pairs. `+ - * /` work
lane by lane, and take a scalar on either side. Memory operations take a C-contiguous array
and an offset in elements from its start; they obey NUMBA_BOUNDSCHECK.
"""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

from llvmlite import ir

from rascil_hankel.compiled.intrinsics import BYTE_POINTER, INT32, INT64, call, declared, intrinsic
from rascil_hankel.compiled.machine_code import WIDE

LANES = 16
PAIRS = LANES // 2
QUAD = PAIRS // 2  # complex numbers in half a vector

Vector = Any  # exists in compiled code only


def padded_columns(cells: int) -> int:
    """The complex numbers that whole vectors cover along a row of so many."""
    return -(-cells // PAIRS) * PAIRS


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def _pieces(lanes: int) -> list[range]:
    """The lanes that go to or from memory at once. 24 go as 16 and 8."""
    if lanes == power_of_two(lanes):
        return [range(lanes)]
    return [range(LANES), range(LANES, lanes)]


def _shuffle(builder: Any, first: Any, lanes: Iterable[int], second: Any = None) -> Any:
    order = list(lanes)
    mask = ir.Constant(ir.VectorType(INT32, len(order)), order)
    return builder.shuffle_vector(first, first if second is None else second, mask)


def as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: Any) -> Any:
    """A value of type `kind` as one of type `vector`. A scalar goes in every lane."""
    if hasattr(kind, "lanes"):
        return value
    scalar = context.cast(builder, value, kind, vector.dtype)
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, INT32(0)), [0] * vector.width)


def without_padding(builder: Any, vector: Any, lanes: int) -> Any:
    """Zero beyond so many lanes. LLVM would otherwise go on summing those through a loop."""
    width = vector.type.count
    order = (lane if lane < lanes else width + lane for lane in range(width))
    return _shuffle(builder, vector, order, ir.Constant(vector.type, None))


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.data_model_manager[kind].get(builder, array, "data")


def _pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    if context.enable_boundscheck:
        from numba.core.cgutils import do_boundscheck

        size = context.data_model_manager[kind].get(builder, array, "nitems")
        for index in offset, builder.add(offset, offset.type(count - 1)):
            do_boundscheck(context, builder, index, size)
    lanes = ir.VectorType(context.get_value_type(kind.dtype), count)
    first = builder.gep(_data(context, builder, kind, array), [offset])
    return builder.bitcast(first, lanes.as_pointer())


def _loader(count: int, lanes: list[int]) -> Any:
    def operation(types: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointer = _pointer(context, builder, array, values[0], values[1], count)
            return _shuffle(builder, builder.load(pointer, align=4), lanes)

        return types.VectorType(array.dtype, len(lanes))(array, types.intp), generate

    return intrinsic(operation)


def loader(lanes: int) -> Any:
    """`load(array, offset)` for a vector of so many reals: a power of two, or 24."""
    if len(_pieces(lanes)) == 1:
        return _loader(lanes, list(range(lanes)))

    def operation(types: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            def piece(part: range) -> Any:
                at = builder.add(values[1], values[1].type(part.start))
                pointer = _pointer(context, builder, array, values[0], at, len(part))
                return builder.load(pointer, align=4)

            low, high = map(piece, _pieces(lanes))
            high = _shuffle(builder, high, range(LANES), ir.Constant(high.type, None))
            return _shuffle(builder, low, range(2 * LANES), high)

        return types.VectorType(array.dtype, lanes)(array, types.intp), generate

    return intrinsic(operation)


load = loader(LANES)
#: Half a vector.
load_eight = loader(PAIRS)
#: One real in every lane.
load_splat = _loader(1, [0] * LANES)
#: One pair in every pair of lanes.
load_pair = _loader(2, [0, 1] * PAIRS)
#: Eight reals, each in both lanes of a pair.
load_doubled = _loader(PAIRS, [lane // 2 for lane in range(LANES)])
#: `load_pair` and `load_doubled` for half a vector, which is a quad of complex numbers.
load_pair_in_quad = _loader(2, [0, 1] * QUAD)
load_quad_doubled = _loader(QUAD, [lane // 2 for lane in range(PAIRS)])


@intrinsic
def load_as(types: Any, vector: Any, array: Any, offset: Any) -> Any:
    """As many reals as another vector has."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[1], values[2], vector.lanes)
        return builder.load(pointer, align=4)

    return types.VectorType(array.dtype, vector.lanes)(vector, array, types.intp), generate


@intrinsic
def in_cache_line(types: Any, vector: Any) -> Any:
    """The lanes that fill 64 bytes: all in single precision, and the first half in double."""
    lanes = 512 // vector.dtype.bitwidth

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], range(lanes))

    return types.VectorType(vector.dtype, lanes)(vector), generate


@intrinsic
def load_halves(types: Any, array: Any, first: Any, second: Any) -> Any:
    """Eight reals from each of two places."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = (_pointer(context, builder, array, values[0], at, PAIRS) for at in values[1:])
        low, high = (builder.load(pointer, align=4) for pointer in pointers)
        return _shuffle(builder, low, range(LANES), high)

    return types.VectorType(array.dtype)(array, types.intp, types.intp), generate


@intrinsic
def store_halves(types: Any, array: Any, first: Any, second: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for at, lane in (values[1], 0), (values[2], PAIRS):
            half = _shuffle(builder, values[3], range(lane, lane + PAIRS))
            builder.store(half, _pointer(context, builder, array, values[0], at, PAIRS), align=4)

    return types.void(array, types.intp, types.intp, types.VectorType(array.dtype)), generate


@intrinsic
def store(types: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part in _pieces(vector.lanes):
            at = builder.add(values[1], values[1].type(part.start))
            pointer = _pointer(context, builder, array, values[0], at, len(part))
            builder.store(_shuffle(builder, values[2], part), pointer, align=4)

    return types.void(array, types.intp, types.VectorType(array.dtype, vector.lanes)), generate


def _fenced(builder: Any, vector: Any) -> Any:
    bits = 32 if isinstance(vector.type.element, ir.FloatType) else 64
    symbol = f"llvm.arithmetic.fence.v{vector.type.count}f{bits}"
    return call(builder, symbol, vector.type, [vector])


@intrinsic
def add_pair_sums(types: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Add the sum of each pair to one of eight reals in memory."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1], PAIRS)
        swapped = _shuffle(builder, values[2], (lane ^ 1 for lane in range(LANES)))
        # Or LLVM would move the choice of lanes before the sums, and need four times the shuffles.
        both = _fenced(builder, builder.fadd(values[2], swapped))
        evens = _shuffle(builder, both, range(0, LANES, 2))
        sums = builder.fadd(builder.load(pointer, align=4), evens)
        builder.store(sums, pointer, align=4)

    return types.void(array, types.intp, types.VectorType(array.dtype)), generate


def _exchanged(builder: Any, rows: list[Any], lanes: int, distance: int) -> list[Any]:
    """In each square of 2 x 2 blocks, the upper right and the lower left change places.

    A block is `lanes` wide and `distance` rows high.
    """
    upper = [LANES + lane - lanes if lane & lanes else lane for lane in range(LANES)]
    lower = [lane + lanes for lane in upper]
    return [
        _shuffle(builder, rows[i & ~distance], lower if i & distance else upper, rows[i | distance])
        for i in range(len(rows))
    ]


def _transposer(group: int) -> Any:
    """It exchanges ever smaller blocks, which takes few instructions in registers of any width."""
    size = LANES // group

    def operation(
        types: Any, source: Any, start: Any, step: Any, target: Any, to: Any, stride: Any
    ) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            def row(kind: Any, place: Any, index: int) -> Any:
                array, first, pitch = place
                offset = builder.add(first, builder.mul(pitch, pitch.type(index)))
                return _pointer(context, builder, kind, array, offset, LANES)

            rows = [builder.load(row(source, values[:3], i), align=4) for i in range(size)]
            for bit in reversed(range(size.bit_length() - 1)):
                rows = _exchanged(builder, rows, lanes=group << bit, distance=1 << bit)
            for i, vector in enumerate(rows):
                builder.store(vector, row(target, values[3:], i), align=4)

        index = types.intp
        return types.void(source, index, index, target, index, index), generate

    return intrinsic(operation)


#: transpose(source, offset, stride, target, offset, stride) on 16 x 16 reals.
transpose = _transposer(1)
#: The same on 8 x 8 complex numbers.
transpose_pairs = _transposer(2)


def _lanewise(name: str) -> Any:
    def operation(types: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            symbol = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
            return call(builder, symbol, values[0].type, values)

        return vector(vector), generate

    return intrinsic(operation)


absolute, floor, rint, sqrt = map(_lanewise, ("fabs", "floor", "rint", "sqrt"))


@intrinsic
def where_less(types: Any, left: Any, right: Any, chosen: Any, other: Any) -> Any:
    """`chosen` in the lanes where left < right, else `other`. All but `left` may be scalars."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, yes, no = (
            as_vector(context, builder, value, kind, left)
            for value, kind in zip(values, signature.args, strict=True)
        )
        return builder.select(builder.fcmp_ordered("<", a, b), yes, no)

    return left(left, right, chosen, other), generate


def _within_pairs(source: Callable[[int], int]) -> Any:
    def operation(types: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _shuffle(builder, values[0], map(source, range(vector.width)))

        return vector(vector), generate

    return intrinsic(operation)


#: The two lanes of each pair exchanged.
swap = _within_pairs(lambda lane: lane ^ 1)
#: One part of each complex number, in both lanes of its pair.
real_parts = _within_pairs(lambda lane: lane & ~1)
imaginary_parts = _within_pairs(lambda lane: lane | 1)


@intrinsic
def paired(types: Any, real: Any, imaginary: Any) -> Any:
    """Eight complex numbers, from half a vector of each part."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = (number + part for number in range(PAIRS) for part in (0, PAIRS))
        return _shuffle(builder, values[0], order, values[1])

    return types.VectorType(real.dtype)(real, imaginary), generate


@intrinsic
def times_i(types: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = (lane - 1 if lane & 1 else vector.width + lane + 1 for lane in range(vector.width))
        return _shuffle(builder, values[0], order, builder.fneg(values[0]))

    return vector(vector), generate


def split_order(bits: int) -> list[int]:
    """Which of 16 complex numbers each lane holds, once their parts are split in two vectors.

    In this order no lane leaves its 128 bits, so `split` and `join` are one instruction each.
    """
    group = 64 // bits
    return [
        start + vector + lane
        for start in range(0, PAIRS, group)
        for vector in (0, PAIRS)
        for lane in range(group)
    ]


def _regrouper(lanes: Callable[[list[int]], list[int]]) -> Any:
    def operation(types: Any, first: Any, second: Any) -> Any:
        order = lanes(split_order(first.dtype.bitwidth))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = order[:LANES], order[LANES:]
            vectors = [_shuffle(builder, values[0], part, values[1]) for part in parts]
            return context.make_tuple(builder, signature.return_type, vectors)

        return types.UniTuple(first, 2)(first, second), generate

    return intrinsic(operation)


#: The real and the imaginary parts of two vectors of complex numbers.
split = _regrouper(lambda order: [2 * number + part for part in (0, 1) for number in order])
#: The inverse of `split`.
join = _regrouper(lambda order: [order.index(n) + at for n in range(LANES) for at in (0, LANES)])


def _fold(builder: Any, sums: Any, count: int, lanes: int) -> Any:
    """So many lanes with the same sum as the first `count`."""
    while count > lanes:
        rest = count // 3 if count % 3 == 0 else count // 2
        parts = [_shuffle(builder, sums, range(at, at + rest)) for at in range(0, count, rest)]
        sums, count = reduce(builder.fadd, parts), rest
    return sums


@intrinsic
def total(types: Any, vector: Any) -> Any:
    """The sum of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(_fold(builder, values[0], vector.lanes, 1), INT32(0))

    return vector.dtype(vector), generate


@intrinsic
def largest(types: Any, vector: Any) -> Any:
    """The largest of all lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = values[0]
        while (half := best.type.count // 2) >= 1:
            low, high = (_shuffle(builder, best, range(at, at + half)) for at in (0, half))
            best = builder.select(builder.fcmp_ordered("<", low, high), high, low)
        return builder.extract_element(best, INT32(0))

    return vector.dtype(vector), generate


@intrinsic
def pair_total(types: Any, vector: Any) -> Any:
    """The sum of all pairs."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = _fold(builder, values[0], vector.lanes, 2)
        lanes = [builder.extract_element(sums, INT32(lane)) for lane in (0, 1)]
        return context.make_tuple(builder, signature.return_type, lanes)

    return types.UniTuple(vector.dtype, 2)(vector), generate


@intrinsic
def like(types: Any, array: Any, value: Any) -> Any:
    """A vector, or a scalar in every lane, in the precision of `array`."""
    result = types.VectorType(array.dtype, getattr(value, "lanes", LANES))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if value == result or not isinstance(value, types.VectorType):
            return as_vector(context, builder, values[1], value, result)
        convert = builder.fpext if array.dtype == types.float64 else builder.fptrunc
        return convert(values[1], context.get_value_type(result))

    return result(array, value), generate


@intrinsic
def is_single(types: Any, array: Any) -> Any:
    """Whether an array is of single precision. The compiler knows it, and drops the other case."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.get_constant(types.boolean, array.dtype == types.float32)

    return types.boolean(array), generate


def _constant(lanes: Callable[[int], list[float]]) -> Any:
    def operation(types: Any, array: Any) -> Any:
        constants = lanes(array.dtype.bitwidth)

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return ir.Constant(context.get_value_type(signature.return_type), constants)

        return types.VectorType(array.dtype)(array), generate

    return intrinsic(operation)


#: Each split number's place in its group of four, in the precision of the array given.
quad_numbers = _constant(lambda bits: [float(number % 4) for number in split_order(bits)])
#: -1, 1, -1, 1, ...: `swap(z) * pair_signs(array)` is i z.
pair_signs = _constant(lambda _: [-1.0, 1.0] * PAIRS)


def _hidden(builder: Any, integer: Any) -> Any:
    """The same value, of which the compiler knows nothing."""
    kind = ir.FunctionType(integer.type, [integer.type])
    return builder.asm(kind, "", "=r,0", [integer], side_effect=False)


@intrinsic
def zero_unless(types: Any, keep: Any, value: Any) -> Any:
    """A scalar or zero, without a branch: flags fall at random. It drops a NaN too."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = ir.IntType(value.bitwidth)
        ones = _hidden(builder, builder.sext(values[0], bits))  # or LLVM restores the branch
        kept = builder.and_(builder.bitcast(values[1], bits), ones)
        return builder.bitcast(kept, values[1].type)

    return value(types.boolean, value), generate


@intrinsic
def store_whole(types: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Into an array of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, array, values[0], values[1], vector.lanes)
        kind = ir.VectorType(context.get_value_type(array.dtype), vector.lanes)
        builder.store(builder.fptosi(values[2], kind), pointer, align=4)

    return types.void(array, types.intp, vector), generate


@intrinsic
def bits_less(types: Any, vector: Any, limit: Any) -> Any:
    """An integer whose bit i says that lane i is less than the limit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        less = builder.fcmp_ordered(
            "<", values[0], as_vector(context, builder, values[1], limit, vector)
        )
        return builder.zext(builder.bitcast(less, ir.IntType(vector.lanes)), INT64)

    return types.int64(vector, limit), generate


@intrinsic
def zero_pairs(types: Any, array: Any, offset: Any) -> Any:
    """An integer whose bit i says that both reals of pair i are zero, for two vectors of them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], 2 * LANES)
        pairs = builder.load(pointer, align=4)
        real, imaginary = (_shuffle(builder, pairs, range(at, 2 * LANES, 2)) for at in (0, 1))
        bits = ir.VectorType(ir.IntType(array.dtype.bitwidth), LANES)
        either = builder.or_(builder.bitcast(real, bits), builder.bitcast(imaginary, bits))
        unsigned = builder.add(either, either)
        zero = builder.icmp_unsigned("==", unsigned, ir.Constant(bits, None))
        return builder.zext(builder.bitcast(zero, ir.IntType(LANES)), INT64)

    return types.int64(array, types.intp), generate


@intrinsic
def has_wide_registers(types: Any) -> Any:
    """Whether the processor has 32 registers of 512 bits. The compiler drops the other case."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        truth = ir.IntType(1)
        function = declared(builder, WIDE, ir.FunctionType(truth, []))
        if function.is_declaration:  # Numba may link the code before we know the processor
            function.linkage = "weak"
            ir.IRBuilder(function.append_basic_block()).ret(truth(0))
        return builder.call(function, [])

    return types.boolean(), generate


@intrinsic
def lowest_bit(types: Any, bits: Any) -> Any:
    """Its position. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_never_zero = context.get_constant(types.boolean, True)
        return builder.cttz(values[0], is_never_zero)

    return types.int64(types.int64), generate


@intrinsic
def opaque(types: Any, number: Any) -> Any:
    """Hides a short loop's counter from the compiler, which would unroll it at a loss."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _hidden(builder, values[0])

    return types.int64(types.int64), generate


@intrinsic
def look_up(types: Any, array: Any, offset: Any) -> Any:
    """`array.flat[offset]`, without Numba's allowance for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], values[1], 1)
        return builder.load(builder.bitcast(pointer, pointer.type.pointee.element.as_pointer()))

    return array.dtype(array, types.intp), generate


@intrinsic
def address_of(types: Any, array: Any) -> Any:
    """Of an array's first item, in bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(array, types.Array):
            return builder.load(values[0])  # a strided one is a record that begins with it
        return builder.ptrtoint(_data(context, builder, array, values[0]), INT64)

    return types.int64(array), generate


@intrinsic
def prefetch(types: Any, address: Any) -> Any:
    """Start to bring a byte address into cache. Any address is safe."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.inttoptr(values[0], BYTE_POINTER)
        call(builder, "llvm.prefetch.p0i8", ir.VoidType(), [pointer, INT32(0), INT32(3), INT32(1)])

    return types.void(types.intp), generate
