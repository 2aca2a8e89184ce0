"""A series with L load cells, whose ratio may change from step to step.

The field is linear in the vector F of their forces. So L weighted sums of the steps are sufficient for any
number of steps. With Σ the covariance of the steps' noise, the weights W = Σ⁻¹F (FᵀΣ⁻¹F)^(−1/2)
make the sums' noises independent, and keep each sum as near as it can be to the load of one cell alone.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from torchdmol.inverse.workflows.series.response import StepCovariance, StepRecord, column
from torchdmol.model.reading import FORCE
from torchdmol.model.series import Step

_RANK_TOLERANCE = 0.05  # of F's largest singular value: a weaker direction gets no sum of its own


def forces_of(steps: Sequence[Step], cells: Sequence[str]) -> np.ndarray:
    """The forces ``(n, L)`` of each step and load cell, with NaN where one is not known."""
    return np.array(
        [[{FORCE: step.force, **step.forces}.get(cell) for cell in cells] for step in steps], float
    )


def with_one_force(steps: Sequence[Step], cells: Sequence[str], preload: float) -> list[Step]:
    """Each step with the force of its one cell; or, of several, with the size of F less the ``preload``."""
    forces = forces_of(steps, cells or [FORCE])
    sizes = forces[:, 0] if len(cells) < 2 else np.linalg.norm(forces - preload, axis=1)
    return [
        replace(step, force=None if math.isnan(size) else size)
        for step, size in zip(steps, sizes, strict=True)
    ]


def projected(
    records: dict[int, StepRecord], forces: np.ndarray, pilot: int, doubt: float
) -> dict[int, StepRecord]:
    """Each record with the response along its own step's ``forces (n, L)``, in units of the pilot's force.

    An error in the pilot's stiffness changes that response by another share for each ratio of the forces. So
    ``doubt``, that stiffness's relative deviation, is added to each step's deviation.
    """
    carried, given = (
        np.array([each.carried for each in records.values()]),
        np.nan_to_num(forces[list(records)]),
    )
    carried = carried * np.where((carried * given).sum(0) < 0, -1, 1)
    sizes, unit = np.linalg.norm(given, axis=1), np.linalg.norm(records[pilot].carried)
    responses = np.where(
        sizes > 0, (carried * given).sum(1) / sizes.clip(1e-300), np.linalg.norm(carried, axis=1)
    )
    return {
        index: each._replace(
            response=response,
            std=math.hypot(each.std, doubt * response),
            white_std=math.hypot(each.std, doubt * response),
        )
        for (index, each), response in zip(records.items(), (responses / unit).tolist(), strict=True)
    }


def separate_weights(records: Sequence[StepRecord], forces: np.ndarray) -> np.ndarray | None:
    """The weights W ``(n, k)``, with each sum as large as the largest step. ``None`` if one sum will do."""
    errors = StepCovariance.of_fields(records)
    solved = np.array([errors.solve(each) for each in forces.T]).T
    values, vectors = np.linalg.eigh(forces.T @ solved)
    is_kept = values > _RANK_TOLERANCE**2 * values[-1]
    if is_kept.sum() < 2:
        return None
    weights = solved @ vectors[:, is_kept] / np.sqrt(values[is_kept])
    weights = weights @ vectors.T if is_kept.all() else weights[:, ::-1]
    return weights * np.abs(column(records, "force")).max() / np.linalg.norm(forces.T @ weights, axis=0)
