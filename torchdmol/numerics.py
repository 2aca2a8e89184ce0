"""Small tensor tools that stay correct under ``torch.func`` and under any thread setting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from torchdmol.errors import InputError

REAL = torch.float64


def as_real(value: Any, name: str, device: torch.device | str | None = None) -> Tensor:
    """Convert to a float64 tensor, keeping any autograd history, and refuse NaN and infinity."""
    try:
        if isinstance(value, list | tuple) and any(isinstance(item, Tensor) for item in value):
            value = torch.stack([torch.as_tensor(item, dtype=REAL, device=device) for item in value])
        elif isinstance(value, list | tuple) and any(isinstance(item, np.ndarray) for item in value):
            value = np.array(value)
        elif hasattr(value, "__array__") and not isinstance(value, Tensor):
            value = value.__array__().copy()  # torch takes neither reversed nor read-only arrays
        if "complex" in str(getattr(value, "dtype", "")):
            raise TypeError("they must be real")
        tensor = torch.as_tensor(value, dtype=REAL, device=device)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be a regular array of numbers ({error}).") from None
    if tensor.numel() and largest(~torch.isfinite(tensor)):
        raise InputError(f"{name} contains NaN or infinity. Remove or replace those values.")
    return tensor


class _BatchMax(torch.autograd.Function):
    """The identity, except that every dimension added by ``vmap`` is reduced by its maximum."""

    @staticmethod
    def forward(values: Tensor) -> Tensor:
        return values.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.mark_non_differentiable(output)

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int], values: Tensor) -> tuple[Tensor, None]:
        return _BatchMax.apply(values.amax(in_dims[0])), None


def batch_max(values: Tensor) -> Tensor:
    """Detach ``values`` and take their maximum over any ``vmap`` batch, so that code can branch on them."""
    return _BatchMax.apply(values.detach())


def largest(values: Tensor) -> float:
    """The largest entry as a Python number, NaN if there is one. Works inside ``vmap``."""
    top = values.detach().amax()
    try:
        return float(top)
    except RuntimeError:  # inside vmap; the general path is too slow to take every time
        return float(batch_max(top))


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(matrix: Tensor, right: Tensor) -> Tensor:
        pairs = zip(matrix.reshape(-1, *matrix.shape[-2:]), right.reshape(-1, *right.shape[-2:]), strict=True)
        return torch.stack([torch.linalg.solve_ex(a, b).result for a, b in pairs]).reshape(right.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0], output)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor]:
        matrix, solution = ctx.saved_tensors
        adjoint = lu_solve(matrix.mH, grads[0])
        return -adjoint @ solution.mH, adjoint

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], *tensors: Tensor) -> tuple[Tensor, int]:
        return _Solve.apply(*batch_first(info.batch_size, in_dims, tensors)), 0


def batch_first(size: int, dims: tuple[int | None, ...], tensors: tuple[Tensor, ...]) -> list[Tensor]:
    """Give every tensor the mapped dimension in front, for a ``vmap`` rule."""
    return [
        tensor.expand(size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
        for tensor, dim in zip(tensors, dims, strict=True)
    ]


def lu_solve(matrix: Tensor, right: Tensor) -> Tensor:
    """Solve ``matrix (..., n, n) @ x = right (..., n, k)``, one matrix at a time.

    PyTorch's batched LU raises, hangs or answers wrongly with MKL once ``torch.set_num_threads`` has been
    called (PyTorch issues 141358 and 142815), so nothing in this package may use it.
    """
    batch = broadcast_shapes(matrix.shape[:-2], right.shape[:-2])
    return _Solve.apply(matrix.expand(*batch, -1, -1), right.expand(*batch, -1, -1))


def is_constant(values: Tensor) -> bool:
    """Whether NumPy may work on a tensor: it is on the CPU, with no derivative and no ``vmap`` batch."""
    try:
        return forward_ad.unpack_dual(values).tangent is None and values.numpy() is not None
    except (RuntimeError, TypeError):
        return False


def tall_product(left: Tensor, right: Tensor) -> Tensor:
    """``left (..., k) @ right (k, r)`` with no gradient, where one size is far larger than the others.

    On the CPU it goes through NumPy, whose BLAS was measured to be up to twice as fast on such shapes.
    """
    if left.device.type != "cpu" or not left.numel():
        return left @ right
    product = left.detach().flatten(0, -2).numpy() @ right.detach().numpy()
    return torch.from_numpy(product).view(*left.shape[:-1], right.shape[1])


def as_number(value: Any, name: str) -> float:
    """Convert to one finite float, or refuse."""
    tensor = as_real(value, name)
    if tensor.ndim:
        raise InputError(f"{name} must be one number; got shape {tuple(tensor.shape)}.")
    return float(tensor)


def broadcast(tensors: Sequence[Tensor], name: str) -> tuple[Tensor, ...]:
    """Broadcast a user's tensors against each other."""
    try:
        return torch.broadcast_tensors(*tensors)
    except RuntimeError:
        shapes = ", ".join(str(tuple(tensor.shape)) for tensor in tensors)
        raise InputError(f"The shapes of the {name} do not broadcast: {shapes}.") from None


def broadcast_shapes(*shapes: tuple[int, ...]) -> torch.Size:
    """``torch.broadcast_shapes`` without its half-second import of SymPy. Raises ``InputError``."""
    return broadcast([torch.empty(()).expand(shape) for shape in shapes], "batches")[0].shape


def identity(size: int, like: Tensor) -> Tensor:
    """An identity matrix with the dtype and device of ``like``."""
    return torch.eye(size, dtype=like.dtype, device=like.device)


def as_std(value: Any, name: str) -> float | None:
    """A standard deviation that a user gave, or ``None`` for the default."""
    if value is not None and as_number(value, name) < 0:
        raise InputError(f"{name} is a standard deviation, and cannot be negative; got {value}.")
    return None if value is None else as_number(value, name)
