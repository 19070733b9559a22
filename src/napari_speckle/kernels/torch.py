"""The kernels as PyTorch functions, for autograd and for `torch.func`'s ``grad`` and ``vmap``.

They run on the CPU in float64, and return the type and device of their arguments. They have first
derivatives in reverse mode. A matrix that is not positive definite gives NaN, and so does its
gradient.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import torch
from torch import Tensor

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


def logdet(analysis: LatticeAnalysis, data: Tensor) -> Tensor:
    """Return ln|A|, where ``data = A[analysis.rows, analysis.columns]``."""
    return _apply(partial(lattices.logdet, analysis), data)


def solve(analysis: LatticeAnalysis, data: Tensor, B: Tensor) -> Tensor:
    """Return A⁻¹B, for the data of a lattice's A, and B of shape (n,) or (n, r)."""
    return _apply(partial(lattices.solve, analysis), data, B)


def cholesky_banded(ab: Tensor) -> Tensor:
    """Return L with A = LLᵀ. Both are in lower band storage."""
    return _apply(bands.cholesky, ab)


def logdet_banded(L: Tensor) -> Tensor:
    """Return ln|A|, given the result of `cholesky_banded`."""
    return _apply(bands.logdet, L)


def cho_solve_banded(L: Tensor, B: Tensor) -> Tensor:
    """Return A⁻¹B, given the result of `cholesky_banded`, for B of shape (n,) or (n, r)."""
    return _apply(bands.solve, L, B)


def sample_banded(L: Tensor, noise: Tensor) -> Tensor:
    """Turn standard normal noise, of shape (n,) or (n, r), into draws with precision LLᵀ."""
    return _apply(bands.sample, L, noise)


@torch.compiler.disable  # compiled code then calls this as it is, and does not trace Numba
def _apply(make: Callable[..., Operator], *arguments: Tensor) -> Tensor:
    """Make the operator for some arguments' shapes, and apply it."""
    tensors = [torch.as_tensor(argument) for argument in arguments]
    kind = reduce(torch.promote_types, (x.dtype for x in tensors))
    if kind.is_complex:
        raise TypeError(f"The tensors must hold real numbers, not {kind}.")
    operator = make(*(tuple(x.shape) for x in tensors))
    doubles = (x.to("cpu", torch.float64) for x in tensors)
    (result,) = _OnHost.apply(operator.forward, operator.backward, *doubles)
    return result.to(
        tensors[0].device, kind if kind.is_floating_point else torch.get_default_dtype()
    )


class _OnHost(torch.autograd.Function):
    """A call on NumPy's views of some tensors, given the call that is its reverse pass, if any."""

    @staticmethod
    def forward(call: Call, reverse: Call | None, *tensors: Tensor) -> tuple[Tensor, ...]:
        return tuple(map(torch.from_numpy, call(*(x.numpy(force=True) for x in tensors))))

    @staticmethod
    def setup_context(context: Any, inputs: tuple, output: tuple[Tensor, ...]) -> None:
        _, context.reverse, *tensors = inputs
        context.save_for_backward(*tensors, *output)

    @staticmethod
    @torch.compiler.disable
    def backward(context: Any, *results_bar: Tensor) -> tuple[Tensor | None, ...]:
        if context.reverse is None:
            raise NotImplementedError("The Cholesky kernels have first derivatives only.")
        saved = context.saved_tensors
        gradients = _OnHost.apply(context.reverse, None, *saved, *results_bar)
        # Under vmap, an argument that the batch shares gets the sum of its members' gradients.
        return (
            None,
            None,
            *(bar.sum_to_size(x.shape) for bar, x in zip(gradients, saved, strict=False)),
        )

    @staticmethod
    def vmap(
        info: Any, axes: tuple, call: Call, reverse: Call | None, *tensors: Tensor
    ) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
        leading = (
            x[None] if axis is None else x.movedim(axis, 0)
            for x, axis in zip(tensors, axes[2:], strict=True)
        )
        return _OnHost.apply(call, reverse, *leading), (0,) * len(call.gives)
