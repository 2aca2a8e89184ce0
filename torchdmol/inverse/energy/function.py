"""The autograd Function round the forward solve, which every Adam stage calls."""

from typing import Any, Protocol

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchdmol.errors import InputError
from torchdmol.threads import threads


class Evaluates(Protocol):
    """An energy that finds its own gradient."""

    def evaluate(self, stiffness: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """The value ``(...)`` and the gradient ``(..., S, 6)``."""


class EnergyFunction(torch.autograd.Function):
    """The batched forward solve as one node of the graph. It returns J₀, and the gradient to keep."""

    @staticmethod
    def forward(stiffness: Tensor, functional: Evaluates, renew: bool) -> tuple[Tensor, Tensor]:
        with threads():
            return functional.evaluate(stiffness, renew)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.shape = inputs[0].shape
        ctx.mark_non_differentiable(output[1])
        ctx.save_for_backward(output[1])

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, None, None]:
        return (grads[0][..., None, None] * ctx.saved_tensors[0]).sum_to_size(ctx.shape), None, None

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], stiffness: Tensor, functional: Any, renew: bool) -> Any:
        if renew:
            raise InputError("renew=True changes the functional, so it cannot run inside vmap. Pass a batch.")
        stiffness = stiffness.movedim(in_dims[0], 0)
        while stiffness.ndim <= functional.state_dict()["moments"].ndim:
            stiffness = stiffness.unsqueeze(1)
        return EnergyFunction.apply(stiffness, functional, False), (0, 0)
