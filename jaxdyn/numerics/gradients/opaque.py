"""A float64 computation that any JAX transformation may enclose, with 64-bit types on or off.

A block under `jax.enable_x64` is not enough: an enclosing `vmap`, `grad` or `jit` revisits its
operations after the block has ended, and truncates them. So the computation is one primitive, whose
rules each enter 64-bit mode again. Its derivative is a Jacobian found inside by forward mode, times
the tangent outside. Reverse mode therefore never has to run a solver backwards.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Function = Callable[..., jax.Array]

_call = Primitive("jaxdyn_float64")


def call_in_float64(function: Function, operands: Sequence[Any]) -> jax.Array:
    """``function(*operands)``, rounded to the caller's default float type.

    Operands are tracers of floats, or float64 NumPy arrays. Equal functions share compiled code.
    """
    # As pairs of integers, the caller's plain numbers keep all their digits.
    passed = [
        operand if isinstance(operand, jax.core.Tracer) else operand[..., None].copy().view(np.uint32)
        for operand in operands
    ]
    return _call.bind(*passed, function=function, batch_rank=0, dtype=jnp.result_type(float))


@dataclass(frozen=True)
class _WithJacobian:
    """Along a new last axis: the value, then its derivative by each element of the `varied` operands."""

    function: Function
    varied: tuple[int, ...]

    def __call__(self, *operands: jax.Array) -> jax.Array:
        def of_varied(varied: dict[int, jax.Array]) -> tuple[jax.Array, jax.Array]:
            value = self.function(*(varied.get(i, operand) for i, operand in enumerate(operands)))
            return value, value

        parts, value = jax.jacfwd(of_varied, has_aux=True)({i: operands[i] for i in self.varied})
        columns = jnp.concatenate([parts[i].reshape(*value.shape, operands[i].size) for i in self.varied], -1)
        value = value[..., None]
        return jnp.concatenate([value, jnp.where(jnp.isnan(value), jnp.nan, columns)], -1)


def _evaluate(*operands: jax.Array, function: Function, batch_rank: int, dtype: Any) -> jax.Array:
    for _ in range(batch_rank):
        function = jax.vmap(function)
    widened = [
        jax.lax.bitcast_convert_type(x, np.float64) if x.dtype == np.uint32 else x.astype(np.float64)
        for x in operands
    ]
    return function(*widened).astype(dtype)


_compiled = jax.jit(_evaluate, static_argnames=("function", "batch_rank", "dtype"))


def _run(*operands: Any, **settings: Any) -> jax.Array:
    with jax.enable_x64(True):
        return _compiled(*operands, **settings)


def _result_type(*operands: Any, **settings: Any) -> Any:
    with jax.enable_x64(True):
        shapes = [jax.ShapeDtypeStruct(operand.shape, operand.dtype) for operand in operands]
        result = _compiled.eval_shape(*shapes, **settings)
        return jax.core.ShapedArray(result.shape, result.dtype)


def _lower(context: Any, *operands: Any, **settings: Any) -> Any:
    with jax.enable_x64(True):
        return mlir.lower_fun(_compiled, multiple_results=False)(context, *operands, **settings)


def _batch(operands: Sequence[Any], axes: Sequence[Any], *, batch_rank: int, **settings: Any) -> Any:
    """Batch axes stay outside the function, so that a Jacobian taken later is one lane's."""
    pairs = list(zip(operands, axes, strict=True))
    size = next(operand.shape[axis] for operand, axis in pairs if axis is not None)
    leading = [batching.bdim_at_front(operand, axis, size) for operand, axis in pairs]
    return _call.bind(*leading, batch_rank=batch_rank + 1, **settings), 0


def _differentiate(
    operands: Sequence[Any], tangents: Sequence[Any], *, function: Function, batch_rank: int, dtype: Any
) -> tuple[jax.Array, jax.Array]:
    varied = tuple(i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero))
    both = _call.bind(*operands, function=_WithJacobian(function, varied), batch_rank=batch_rank, dtype=dtype)
    value, jacobian = both[..., 0], both[..., 1:]
    shape = value.shape[:batch_rank] + (1,) * (value.ndim - batch_rank)
    flat = [jnp.reshape(tangents[i], (*shape, math.prod(np.shape(operands[i])[batch_rank:]))) for i in varied]
    return value, jnp.sum(jacobian * jnp.concatenate(flat, -1, dtype=dtype), axis=-1)


_call.def_impl(_run)
_call.def_abstract_eval(_result_type)
mlir.register_lowering(_call, _lower)
batching.primitive_batchers[_call] = _batch
ad.primitive_jvps[_call] = _differentiate
