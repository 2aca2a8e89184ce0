"""Conversion from torch to NumPy, in which all geometry is done."""

import numpy as np
from torch import Tensor


def as_array(values: Tensor) -> np.ndarray:
    """The values, detached and on the CPU. Works in ``torch.func.grad``, where a tensor has no storage."""
    values = values.detach().cpu()
    try:
        return values.numpy()
    except RuntimeError:
        return np.array(values.tolist()).reshape(values.shape)
