"""Small steps from an answer, over which any function of it is differenced for its error bar."""

from typing import NamedTuple

import torch
from torch import Tensor

_STEP = 1e-4  # standard deviations


class Nudges(NamedTuple):
    """``steps (k, Z)``, each in one entry of the answer; and its covariance ``(k, k)`` in units of those."""

    steps: Tensor
    weights: Tensor

    @classmethod
    def of(cls, covariance: Tensor, varied: Tensor) -> "Nudges":
        """For the answer's ``covariance (Z, Z)``, in the k entries of the mask ``varied (Z,)``."""
        sizes = _STEP * covariance.diagonal().sqrt()
        return cls(torch.diag(sizes)[varied], (covariance / sizes / sizes[:, None])[varied][:, varied])
