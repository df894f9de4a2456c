"""A register full of doubles at once, in Numba kernels.

A compiler vectorises a loop only if it can prove that worthwhile and safe, and for stencils it
often cannot. Kernels written with `Lanes` are vector code by construction: LLVM maps the type to
one AVX-512 or AVX2 register, or to two NEON ones. Arrays are C-contiguous, of any shape, and are
addressed by flat offsets that nobody checks.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import config, types
from numba.core.cgutils import get_or_insert_function, unpack_tuple
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from dolfinx_unfitted.linalg.jit import kernel

__all__ = [
    "AHEAD",
    "LANES",
    "add_totals",
    "dot",
    "entrywise",
    "fold",
    "folded_product",
    "from_next",
    "from_previous",
    "kernel",
    "lanewise_product",
    "load",
    "load_line",
    "prefetch",
    "spread",
    "store",
    "swap_pairs",
    "total",
]

# Numba keys its cache by these features, so a kernel never meets arrays of another width.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

LANES = 8 if "+avx512f" in _FEATURES else 4
"""Doubles in a vector. With more than a register holds, the kernels run out of registers."""
AHEAD = 1536
"""How far along a stream of doubles to `prefetch`, so as to hide the latency of memory."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSE = ("contract",)


class Lanes(types.Type):
    """The Numba type of `LANES` doubles. It supports + - * / with its like and with floats."""


_lanes = Lanes("Lanes")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)


def _shuffle(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return _shuffle(builder, first, first, LANES * [0])


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A float in every lane."""
    return _lanes(types.float64), lambda c, builder, s, args: _spread(builder, *args)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The `LANES` entries from an offset on."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _load(builder, _address(context, builder, array, *args))

    return _lanes(array, types.intp), generate


@intrinsic(prefer_literal=True)
def load_line(_: Any, array: Any, offset: Any, stride: Any, count: Any) -> Any:
    """A tuple of `count` loads, `stride` apart. The count must be known when compiling."""
    line = types.UniTuple(_lanes, count.literal_value)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        addresses = [_address(context, builder, array, *args[:2])]
        while len(addresses) < len(line):
            addresses.append(builder.gep(addresses[-1], [args[2]]))
        return context.make_tuple(builder, line, [_load(builder, a) for a in addresses])

    return line(array, types.intp, types.intp, count), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write `LANES` entries from an offset on."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args[:2])
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an entry into the cache. The offset may lie outside the array."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        options = [ir.IntType(32)(k) for k in (0, 2, 1)]  # to read, into level 2, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(o.type for o in options)])
        builder.call(
            get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *options]
        )
        return context.get_dummy_value()

    return types.none(array, types.intp), generate


def _dot(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vectors: Any) -> Any:
    result, start = None, _address(context, builder, kind, array, offset)
    for k, vector in enumerate(vectors):
        weight = _spread(builder, builder.load(builder.gep(start, [offset.type(k)])))
        term = builder.fmul(weight, vector, flags=_FUSE)
        result = term if result is None else builder.fadd(result, term, flags=_FUSE)
    return result


@intrinsic
def dot(_: Any, matrix: Any, row: Any, line: Any) -> Any:
    """The sum over k of matrix[row, k] line[k], unrolled."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        offset = builder.mul(args[1], args[1].type(len(line)))
        return _dot(context, builder, matrix, args[0], offset, unpack_tuple(builder, args[2]))

    return _lanes(matrix, types.intp, line), generate


@intrinsic
def entrywise(_: Any, first: Any, second: Any) -> Any:
    """The tuple of the products first[k] second[k]."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pairs = zip(*(unpack_tuple(builder, line) for line in args), strict=True)
        return context.make_tuple(builder, first, [builder.fmul(*x, flags=_FUSE) for x in pairs])

    return first(first, second), generate


@intrinsic
def lanewise_product(_: Any, matrices: Any, offset: Any, line: Any) -> Any:
    """The tuple A @ line, where each lane has a square A of its own: [row, column, lane]."""
    n = len(line)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        start, rows = _address(context, builder, matrices, *args[:2]), n * [None]
        for k, vector in enumerate(unpack_tuple(builder, args[2])):
            for i, partial in enumerate(rows):
                entry = _load(builder, builder.gep(start, [args[1].type((i * n + k) * LANES)]))
                term = builder.fmul(entry, vector, flags=_FUSE)
                rows[i] = builder.fadd(partial, term, flags=_FUSE) if k else term
        return context.make_tuple(builder, line, rows)

    return line(matrices, types.intp, line), generate


def fold(matrix: np.ndarray) -> np.ndarray:
    """For `folded_product`: the action of a matrix on the even and the odd part of a line."""
    n, half, mirrored = len(matrix), len(matrix) // 2, matrix[:, ::-1]
    even, odd = (matrix + mirrored)[:, :half] / 2, (matrix - mirrored)[:, :half] / 2
    return np.ascontiguousarray(np.hstack([even, matrix[:, half : n - half], odd]))


@intrinsic
def folded_product(_: Any, folded: Any, line: Any) -> Any:
    """The tuple A @ line, for a square A that turning by 180 degrees leaves unchanged.

    Such a matrix keeps the even and odd parts of a line apart, which halves the multiplications.
    """
    n, half = len(line), len(line) // 2

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def row(offset: int, vectors: Any) -> Any:
            offset = context.get_constant(types.intp, offset)
            return _dot(context, builder, folded, args[0], offset, vectors)

        v = unpack_tuple(builder, args[1])
        even = [builder.fadd(v[k], v[-1 - k]) for k in range(half)] + v[half : n - half]
        odd = [builder.fsub(v[k], v[-1 - k]) for k in range(half)]
        result = [row(k * n, even) for k in range(n - half)] + half * [None]
        for k in range(half):
            e, o = result[k], row(k * n + n - half, odd)
            result[k], result[-1 - k] = builder.fadd(e, o), builder.fsub(e, o)
        return context.make_tuple(builder, line, result)

    return line(folded, line), generate


@intrinsic
def from_next(_: Any, own: Any, following: Any) -> Any:
    """What each lane's successor holds. The last lane's is the first of `following`."""
    lanes = range(1, LANES + 1)
    return _lanes(own, following), lambda c, builder, s, x: _shuffle(builder, x[0], x[1], lanes)


@intrinsic
def from_previous(_: Any, preceding: Any, own: Any) -> Any:
    """What each lane's predecessor holds. The first lane's is the last of `preceding`."""
    lanes = range(LANES - 1, 2 * LANES - 1)
    return _lanes(preceding, own), lambda c, builder, s, x: _shuffle(builder, x[0], x[1], lanes)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        (x,) = args
        for half in (LANES >> k for k in range(1, LANES.bit_length())):
            x = builder.fadd(x, _shuffle(builder, x, x, (k ^ half for k in range(LANES))))
        return builder.extract_element(x, ir.IntType(32)(0))

    return types.float64(_lanes), generate


@intrinsic
def swap_pairs(_: Any, value: Any) -> Any:
    """Each even lane changed with the next: the real and imaginary parts of complex numbers."""
    lanes = [k ^ 1 for k in range(LANES)]
    return _lanes(value), lambda c, builder, s, x: _shuffle(builder, x[0], x[0], lanes)


@intrinsic
def add_totals(_: Any, array: Any, offset: Any, first: Any, second: Any) -> Any:
    """Add the `total` of one vector to an entry, and that of another to the next, both at once."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pairs = [[k + side, LANES + k + side] for side in (0, 1) for k in range(0, LANES, 2)]
        x = builder.fadd(
            *(
                _shuffle(builder, args[2], args[3], part)
                for part in np.reshape(pairs, (2, -1)).tolist()
            )
        )
        while (half := x.type.count // 2) > 1:
            x = builder.fadd(*(_shuffle(builder, x, x, range(k, k + half)) for k in (0, half)))
        address = builder.bitcast(_address(context, builder, array, *args[:2]), x.type.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=8), x), address, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, _lanes, _lanes), generate


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def lanewise(_: Any, a: Any, b: Any) -> Any:
        def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*(_spread(builder, x) for x in args), flags=_FUSE)

        return _lanes(*(x if x == _lanes else types.float64 for x in (a, b))), generate

    @overload(symbol)
    def _(a: Any, b: Any) -> Any:
        def apply(a: Any, b: Any) -> Any:
            return lanewise(a, b)

        return apply if _lanes in (a, b) else None


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
