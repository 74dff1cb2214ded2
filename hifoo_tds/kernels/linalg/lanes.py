"""Eight numbers that kernels treat as one, so that each instruction serves eight frequencies.

The loops over a small matrix are too short for the compiler to vectorise. Across frequencies
they run five to ten times faster. A pack is real or complex, mixes with plain numbers in
``+ - * /``, and lives in the last axis of a float array: eight real parts, then eight imaginary.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ..jit import Real

LANES = 8

Pack = Any  # Exists only in compiled code.

_intrinsic: Any = intrinsic  # Its first argument is Numba's, which a type checker cannot know.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)


def packs(*shape: int) -> Real:
    """Allocate an array of complex packs, aligned for the widest vector instructions."""
    size = 2 * LANES * int(np.prod(shape))
    memory = np.zeros(size + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + size].reshape(*shape, 2 * LANES)


class _PackType(types.Type):
    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__("complex pack" if is_complex else "real pack")


_REAL, _COMPLEX = _PackType(False), _PackType(True)


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackType) -> None:
        super().__init__(manager, kind, _PAIR if kind.is_complex else _VECTOR)


def _vectorized(formula: Any, result: Any = None) -> Any:
    """Make a compiled function of `formula`, which maps (real, imaginary) parts to the same.

    A real operand has None for its imaginary part. By default the result is complex if any
    operand is.
    """

    def typed(*kinds: Any) -> Any:
        return (result or _common(*kinds))(*kinds), partial(_generate, formula)

    # Numba reads the number of arguments from the signature.
    return intrinsic(
        {
            1: lambda _, a: typed(a),
            2: lambda _, a, b: typed(a, b),
            3: lambda _, a, b, c: typed(a, b, c),
        }[formula.__code__.co_argcount - 1]
    )


def _common(*kinds: Any) -> Any:
    is_complex = any(kind == _COMPLEX or isinstance(kind, types.Complex) for kind in kinds)
    return _COMPLEX if is_complex else _REAL


def _generate(formula: Any, context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pairs = zip(signature.args, values, strict=True)
    re, im = formula(builder, *(_parts(context, builder, *pair) for pair in pairs))
    if im is None:
        return re
    return builder.insert_value(builder.insert_value(_PAIR(ir.Undefined), re, 0), im, 1)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    def spread(number: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), number, cgutils.int32_t(0))
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, LANES)(None))

    if isinstance(kind, types.Complex):
        return spread(builder.extract_value(value, 0)), spread(builder.extract_value(value, 1))
    if kind == _COMPLEX:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    return value if kind == _REAL else spread(
        context.cast(builder, value, kind, types.float64)
    ), None


def _add(b: Any, x: Any, y: Any) -> Any:
    return b.fadd(x[0], y[0]), b.fadd(x[1], y[1]) if x[1] and y[1] else x[1] or y[1]


def _subtract(b: Any, x: Any, y: Any) -> Any:
    return _add(b, x, (b.fneg(y[0]), y[1] and b.fneg(y[1])))


def _multiply(b: Any, x: Any, y: Any) -> Any:
    if x[1] and y[1]:
        re = b.fsub(b.fmul(x[0], y[0]), b.fmul(x[1], y[1]))
        return re, b.fadd(b.fmul(x[0], y[1]), b.fmul(x[1], y[0]))
    x, y = (y, x) if y[1] else (x, y)
    return b.fmul(x[0], y[0]), x[1] and b.fmul(x[1], y[0])


def _divide_by_real(b: Any, x: Any, y: Any) -> Any:
    return b.fdiv(x[0], y[0]), x[1] and b.fdiv(x[1], y[0])


def _root(b: Any, x: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    function = cgutils.get_or_insert_function(b.module, kind, f"llvm.sqrt.v{LANES}f64")
    return b.call(function, [x[0]]), None


def _positive(b: Any, x: Any) -> Any:
    return b.fcmp_ordered(">", x[0], _VECTOR(None))


def _choose(b: Any, test: Any, x: Any, y: Any) -> Any:
    mask = _positive(b, test)
    return b.select(mask, x[0], y[0]), x[1] and b.select(mask, x[1], y[1])


def _any_positive(b: Any, x: Any) -> Any:
    bits = ir.IntType(LANES)
    return b.icmp_unsigned("!=", b.bitcast(_positive(b, x), bits), bits(0)), None


pack = _vectorized(lambda b, x: x)  # The same number in every lane.
real = _vectorized(lambda b, x: (x[0], None), _REAL)
conjugate = _vectorized(lambda b, x: (x[0], b.fneg(x[1])))
square = _vectorized(lambda b, x: (b.fadd(b.fmul(x[0], x[0]), b.fmul(x[1], x[1])), None), _REAL)
root = _vectorized(_root)
where_positive = _vectorized(_choose)  # (test, x, y), with x and y both real or both complex.
any_positive = _vectorized(_any_positive, types.boolean)


def _define(symbol: Any, formula: Any) -> None:
    """Extend an operator to packs. With `overload`, each mix of types would be compiled apart."""

    def result(a: Any, b: Any) -> Any:
        return _common(a, b) if isinstance(a, _PackType) or isinstance(b, _PackType) else None

    type_callable(symbol)(lambda _: result)
    for kinds in (_PackType, _PackType), (_PackType, types.Number), (types.Number, _PackType):
        lower_builtin(symbol, *kinds)(lambda *call: _generate(formula, *call))


_define(operator.add, _add)
_define(operator.sub, _subtract)
_define(operator.mul, _multiply)
_define(operator.truediv, _divide_by_real)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    i, j = (context.cast(builder, values[k], signature.args[k], types.intp) for k in (1, 2))
    index = builder.add(builder.mul(i, builder.extract_value(array.shape, 1)), j)
    return builder.gep(builder.bitcast(array.data, _PAIR.as_pointer()), [index])


@_intrinsic
def load(_: Any, array: Any, i: Any, j: Any) -> Any:
    """Return the complex pack ``array[i, j]`` of a C-contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _COMPLEX(array, i, j), generate


@_intrinsic
def store(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    """Set ``array[i, j]`` to a pack or a number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        re, im = _parts(context, builder, value, values[3])
        pair = builder.insert_value(
            builder.insert_value(_PAIR(None), re, 0), im or _VECTOR(None), 1
        )
        builder.store(pair, _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, i, j, value), generate
