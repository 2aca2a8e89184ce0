"""The autograd Function round the forward solve, which every Adam stage calls.

For a fixed measured field, J₀(a) = ½ Σ a : Z − Π(a) + constant, where Π is the potential energy of u[a]. The
gradient comes from the same batched solve as the value, so a first backward pass is only a product. The
Hessian is −∂²Π/∂a². It is applied on demand, by solving again under autograd.
"""

from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.threads import threads


class Evaluates(Protocol):
    """An energy that finds its own gradient."""

    def evaluate(self, stiffness: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """The value ``(...)`` and the gradient ``(..., S, 6)``."""

    def potential(self) -> Callable[[Tensor], Tensor]:
        """Π ``(...)`` as a differentiable function of the stiffness, under the present boundary values."""


class EnergyFunction(torch.autograd.Function):
    """The batched forward solve as one node of the graph. It returns J₀ and its gradient."""

    @staticmethod
    def forward(stiffness: Tensor, functional: Evaluates, renew: bool) -> tuple[Tensor, Tensor]:
        with threads():
            return functional.evaluate(stiffness, renew)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: tuple[Tensor, Tensor]) -> None:
        ctx.potential = inputs[1].potential()
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(inputs[0], output[1])

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor, None, None]:
        (stiffness, gradient), (of_value, of_gradient) = ctx.saved_tensors, grads
        total = torch.zeros_like(gradient) if of_value is None else of_value[..., None, None] * gradient
        if of_gradient is not None:
            slope = torch.func.grad(lambda each: ctx.potential(each).sum())
            with threads():
                total = total - torch.func.vjp(slope, stiffness.expand_as(gradient))[1](of_gradient)[0]
        return total.sum_to_size(stiffness.shape), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Any:
        raise NotImplementedError(
            "The energy has no forward-mode derivative. Use reverse mode: for the Hessian, "
            "torch.func.jacrev(torch.func.grad(energy)) or torch.autograd.functional.hessian."
        )

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], stiffness: Tensor, functional: Any, renew: bool) -> Any:
        if renew:
            raise InputError("renew=True changes the functional, so it cannot run inside vmap. Pass a batch.")
        stiffness = stiffness.movedim(in_dims[0], 0)
        while stiffness.ndim <= functional.state_dict()["moments"].ndim:
            stiffness = stiffness.unsqueeze(1)
        return EnergyFunction.apply(stiffness, functional, False), (0, 0)


def require_constant(name: str, *tensors: Tensor) -> None:
    """Refuse inputs of an energy that autograd tracks: their derivative would be left out silently."""
    if any(tensor.requires_grad for tensor in tensors):
        raise InputError(
            f"The energy is differentiable in the stiffness alone, and {name} requires a gradient. Detach "
            "it, or write your loss with solve, which is differentiable in the loads too."
        )
