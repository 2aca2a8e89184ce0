"""Imperfections of the test, as causes that compete with the stiffness to explain the data."""

import math
from typing import NamedTuple

import torch
from scipy.special import chdtri
from torch import Tensor

from torchdmol.inverse.parameters.camera import CAMERA, MOTIONS, Camera
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.jackknife import Question

_CONFOUNDED = 5.0  # a factor on an error bar that is always worth a word
_COSTLY = 1.5  # the same, if the cause is unknown
MOST_RISE = 0.05  # see ``unseen``
_CHANCE = 1e-3
_UNKNOWN = 0.3  # of the prior deviation


class Cause(NamedTuple):
    """One block of unknowns, or a part of one.

    Attributes:
        offsets: ``(k,)``, how far k of its unknowns, from the ``first``, are from a perfect test.
        prior_std: Of each of those.
        words, advice: What it is, and how to hold it.
    """

    block: str
    offsets: Tensor
    prior_std: float
    words: str
    advice: str
    first: int = 0

    @classmethod
    def of_camera(cls, camera: Camera) -> "Cause":
        """Its motion."""
        advice = "If the data is from a stereo pair or a simulation, set data.camera=fixed"
        return cls(CAMERA, camera.unknowns[:MOTIONS], 1.0, "motion towards the camera", advice)

    def split(self, count: int) -> list["Cause"]:
        """As two: the first so many unknowns, and the rest."""
        head, tail = self.offsets[:count], self.offsets[count:]
        return [self._replace(offsets=head), self._replace(offsets=tail, first=self.first + count)]

    def rows(self, blocks: Blocks) -> list[int]:
        """Where the ``offsets`` stand among the unknowns."""
        return [blocks[self.block].start + self.first + k for k in range(len(self.offsets))]


def unseen(
    misfit: Misfit[M], covariance: Tensor, asked: Question, causes: list[Cause], most: float = math.inf
) -> tuple[list[Cause], Tensor]:
    """The causes that the data does not show even when they are taken together, tried in the order given.

    Correcting for them would only add noise. Also the change ``(Z,)`` of the answer that takes them out.

    Args:
        most: The share by which holding them may raise the sum of squares. Wide error bars can hide a cause
            that plainly explains much of the residual.
    """
    blocks, offsets = misfit.model.blocks, covariance.new_zeros(0)
    held: list[Cause] = []
    rows: list[int] = []
    if not causes:
        return held, covariance.new_zeros(len(covariance))
    estimator = Estimator(misfit, misfit.inflated(misfit.variances), asked.readouts)
    allowed = most * sum(term.residual.numel() / term.data.inflation for term in misfit.terms)
    for cause in causes:
        more, both = rows + cause.rows(blocks), torch.cat([offsets, cause.offsets])
        score, rise = (
            both @ pseudo_inverse(each[more][:, more], 1e-12) @ both for each in (covariance, estimator.gain)
        )
        if score <= chdtri(len(more), _CHANCE) and rise <= allowed:
            held, rows, offsets = [*held, cause], more, both
    gain = estimator.gain[:, rows]
    return held, -estimator.carry @ gain @ pseudo_inverse(gain[rows], 1e-12) @ offsets


def confounded(blocks: Blocks, covariance: Tensor, tangent: Tensor, causes: list[Cause]) -> list[str]:
    """A warning for each cause that the data can hardly tell from the stiffness.

    Args:
        tangent: The change ``(6 P, Q)`` of the phases' coordinates.
    """
    notes, spread = [], float((tangent @ covariance @ tangent.T).trace())
    for cause in causes if spread else ():
        own = blocks[cause.block]
        shared = tangent @ covariance[:, own]
        explained = float((shared @ pseudo_inverse(covariance[own, own], 1e-12) @ shared.T).trace())
        factor = math.sqrt(spread / max(spread - explained, 1e-12 * spread))
        unknown = covariance.diagonal()[cause.rows(blocks)].max().sqrt() > _UNKNOWN * cause.prior_std
        if factor > (_COSTLY if unknown else _CONFOUNDED):
            notes.append(
                f"The data can hardly tell {cause.words} from a change of stiffness, so the error bars are "
                f"about {factor:.2g} times as wide as they would be without it. {cause.advice}."
            )
    return notes
