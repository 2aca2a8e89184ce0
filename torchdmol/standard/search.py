"""The pose that suits both the outline and the field, and any rival to it."""

import math
from collections.abc import Callable

import numpy as np

from torchdmol.standard.field import FieldMatch
from torchdmol.standard.outline import STEP, OutlineMatch
from torchdmol.standard.pose import Pose

# A pose's cost is the logarithm of the unexplained share of the field, plus these weights times:
_OUTLINE_WEIGHT = 5.0  # the share of the rim that is not along an edge
_NOMINAL_WEIGHT = 0.5  # what an isotropic material, loaded in the usual sense, leaves unexplained
_OFF_CENTER_WEIGHT = 0.03  # the distance of the view from the middle of the drawing, in the data's radii
_MODEL_ERROR = 1e-5  # an unexplained share below this is the error of the fields themselves
_TIE = 0.1  # a smaller difference in cost decides nothing
_POLISHED_POSES = 4


def search(
    outline: OutlineMatch,
    field: FieldMatch,
    differ: Callable[[Pose, Pose], bool],
    middle: complex = 0j,
    *,
    knows_load: bool = True,
) -> tuple[Pose, Pose | None]:
    """The best pose, and any that fits about as well and gives another answer.

    The edges propose poses. The field ranks them, and settles the motions that the edges leave free.

    Args:
        differ: Whether two poses would give different answers.
        middle: The point of the drawing that the view is centred on, if nothing tells otherwise.
        knows_load: The first field is that of the test's own loading.
    """
    cloud = outline.cloud

    def field_cost(row: np.ndarray) -> float:
        unexplained, _, correlation = field.agreement(_pose(row))
        nominal = knows_load * correlation**2 * (1 if correlation > 0 else 0.5)
        off_center = abs(_pose(row).own(np.array(cloud.center)) - middle) / cloud.radius
        return (
            math.log(unexplained + _MODEL_ERROR) - _NOMINAL_WEIGHT * nominal + _OFF_CENTER_WEIGHT * off_center
        )

    def ranked(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        costs = np.array([field_cost(row) for row in rows]) - _OUTLINE_WEIGHT * outline.score(rows)
        return rows[np.argsort(costs)], np.sort(costs)

    def polished(row: np.ndarray) -> np.ndarray:
        for reach in STEP * cloud.radius * np.array([2, 0.4, 0.08]):
            row = outline.refined(row[None])[0]
            for motion in outline.unconstrained_motions(row):
                row = min(row + np.linspace(-reach, reach, 11)[:, None] * motion, key=field_cost)
        return outline.refined(row[None])[0]

    rows = ranked(outline.candidates())[0]
    starts = [rows[0]]
    for row in rows[1:]:
        if len(starts) < _POLISHED_POSES and all(_apart(row, start, outline) for start in starts):
            starts.append(row)
    leaders = np.array([polished(row) for row in starts])
    rows, costs = ranked(np.concatenate([leaders, outline.refined(leaders, even=False), rows]))
    best = _pose(rows[0])
    ties = (_pose(row) for row in rows[costs < costs[0] + _TIE] if _apart(row, rows[0], outline))
    return best, next((pose for pose in ties if differ(best, pose)), None)


def _pose(row: np.ndarray) -> Pose:
    return Pose(complex(row[0], row[1]), float(row[2]))


def _apart(one: np.ndarray, other: np.ndarray, outline: OutlineMatch) -> bool:
    rim = outline.cloud.rim
    return bool(abs(_pose(one).own(rim) - _pose(other).own(rim)).mean() > 2 * STEP * outline.cloud.radius)
