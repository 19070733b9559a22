"""The kernels as JAX functions, for `jax.grad`, `jax.jit` and `jax.vmap`.

They run on the host in float64, and return the type of their arguments. They have first derivatives
in reverse mode. A matrix that is not positive definite gives NaN, and so does its gradient.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from .dissection.compiled import LatticeAnalysis
from .operators import bands, lattices
from .operators.calls import Call, Operator

__all__ = [
    "cho_solve_banded",
    "cholesky_banded",
    "logdet",
    "logdet_banded",
    "sample_banded",
    "solve",
]


def logdet(analysis: LatticeAnalysis, data: ArrayLike) -> jax.Array:
    """Return ln|A|, where ``data = A[analysis.rows, analysis.columns]``."""
    return _apply(partial(lattices.logdet, analysis), data)


def solve(analysis: LatticeAnalysis, data: ArrayLike, B: ArrayLike) -> jax.Array:
    """Return A⁻¹B, for the data of a lattice's A, and B of shape (n,) or (n, r)."""
    return _apply(partial(lattices.solve, analysis), data, B)


def cholesky_banded(ab: ArrayLike) -> jax.Array:
    """Return L with A = LLᵀ. Both are in lower band storage."""
    return _apply(bands.cholesky, ab)


def logdet_banded(L: ArrayLike) -> jax.Array:
    """Return ln|A|, given the result of `cholesky_banded`."""
    return _apply(bands.logdet, L)


def cho_solve_banded(L: ArrayLike, B: ArrayLike) -> jax.Array:
    """Return A⁻¹B, given the result of `cholesky_banded`, for B of shape (n,) or (n, r)."""
    return _apply(bands.solve, L, B)


def sample_banded(L: ArrayLike, noise: ArrayLike) -> jax.Array:
    """Turn standard normal noise, of shape (n,) or (n, r), into draws with precision LLᵀ."""
    return _apply(bands.sample, L, noise)


def _apply(make: Callable[..., Operator], *arguments: ArrayLike) -> jax.Array:
    """Make the operator for some arguments' shapes, and apply it."""
    arrays = [jnp.asarray(argument) for argument in arguments]
    kind = jnp.result_type(float, *arrays)
    if not jnp.issubdtype(kind, jnp.floating):
        raise TypeError(f"The arrays must hold real numbers, not {kind}.")
    return _operate(make(*(x.shape for x in arrays)), *(x.astype(kind) for x in arrays))


def _on_host(call: Call, *arrays: jax.Array) -> tuple[jax.Array, ...]:
    kind = arrays[0].dtype

    def callback(*given: jax.Array) -> tuple[np.ndarray, ...]:
        results = call(*(np.asarray(x).astype(np.float64, copy=False) for x in given))
        return tuple(result.astype(kind, copy=False) for result in results)

    # Outside jit, JAX would compile each new callback and keep it, with the factor that it holds.
    # So values at hand go straight to it, and traced ones through a jit that lasts only as long.
    if not any(isinstance(x, jax.core.Tracer) for x in arrays):
        return tuple(map(jnp.asarray, callback(*arrays)))
    shapes = tuple(jax.ShapeDtypeStruct(shape, kind) for shape in call.gives)
    return jax.jit(partial(jax.pure_callback, callback, shapes, vmap_method="expand_dims"))(*arrays)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _operate(operator: Operator, *arrays: jax.Array) -> jax.Array:
    return _on_host(operator.forward, *arrays)[0]


def _forward(operator: Operator, *arrays: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    result = _operate(operator, *arrays)
    return result, (*arrays, result)


def _backward(
    operator: Operator, saved: tuple[jax.Array, ...], result_bar: jax.Array
) -> tuple[jax.Array, ...]:
    return _on_host(operator.backward, *saved, result_bar)


_operate.defvjp(_forward, _backward)
