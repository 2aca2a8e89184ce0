"""Which steps are elastic, and what is wrong with the others."""

from collections.abc import Sequence

import numpy as np

from torchdmol.inverse.statistics.thresholds import DECISION_SIGMAS, STEP_SIGMAS
from torchdmol.inverse.workflows.series.response import StepCovariance, StepRecord, column

_MOST_MISFIT_RATIO = 2.0  # a step's residual over that of the small steps
_MOST_RELATIVE_MISFIT_RATIO = 1.5  # its residual per unit response, over the least of any step
_MOST_OUTLIER_SHARE = 0.25  # of its points, beyond the share that the small steps lose
_LINEARITY_TOLERANCE = 0.002  # of the response: a smaller departure is not worth the loss of a step
_LEAST_SHARE_ON_LINE = 0.7  # of the steps in a range, that must lie on its line
_CUTOFFS, _SAMPLE = 80, 200
_FEWEST_FOR_JITTER = 10
_MAD_TO_STD = 1.4826  # for a normal distribution


def reasons_against(records: Sequence[StepRecord]) -> list[str | None]:
    """The reason to leave out each step, in the order of the test; ``None`` for a step to use."""
    forces, responses = column(records, "force"), column(records, "response")
    errors = StepCovariance.of(records)
    reasons: list[str | None] = [None] * len(records)
    for index, record in enumerate(records):
        if abs(record.response) < STEP_SIGMAS * np.sqrt(errors.own[index] + errors.common):
            reasons[index] = "noise: its response is not significant"
        elif np.isnan(record.force) and not np.isnan(forces).all():
            reasons[index] = "no force: the table gives none"
    rows = np.array([index for index, reason in enumerate(reasons) if reason is None], dtype=int)
    misfits = _misfits([records[index] for index in rows]) if len(rows) else []
    if len(rows) > 2 and np.ptp(forces[rows]) > 0:
        for index, reason in zip(
            rows, _off_line(forces[rows], responses[rows], errors.own[rows]), strict=True
        ):
            reasons[index] = reason
    for index, reason in zip(rows, misfits, strict=True):
        reasons[index] = reasons[index] or reason
    return reasons


def _misfits(records: Sequence[StepRecord]) -> list[str | None]:
    """Reject steps whose residual outgrows the load, as model error does not, or with many outliers."""
    by_size = sorted(records, key=lambda each: abs(each.response))
    usual = float(np.median([each.misfit_rms for each in by_size[: (len(by_size) + 2) // 3]]))
    lost = float(np.median([each.outliers / each.points for each in by_size[: (len(by_size) + 2) // 3]]))
    best = min(each.misfit_rms / abs(each.response) for each in records)

    def reason(step: StepRecord) -> str | None:
        if step.misfit_rms > max(
            _MOST_MISFIT_RATIO * usual, _MOST_RELATIVE_MISFIT_RATIO * best * abs(step.response)
        ):
            return f"misfit: its residual is {step.misfit_rms / usual:.2g} times that of the small steps"
        if step.outliers > (_MOST_OUTLIER_SHARE + lost) * step.points:
            return f"misfit: {step.outliers:,} of its points are outliers"
        return None

    return [reason(step) for step in records]


def _off_line(forces: np.ndarray, responses: np.ndarray, variances: np.ndarray) -> list[str | None]:
    """Reject steps outside the elastic range: the widest, from the least force up, that a line fits."""
    order = np.abs(forces).argsort(kind="stable")
    variances = (
        variances + _jitter(forces, responses, variances) ** 2 + (_LINEARITY_TOLERANCE * responses) ** 2
    )
    for count in np.unique(np.linspace(2, len(order), _CUTOFFS).round().astype(int))[::-1]:
        rows = order[:count]
        if np.ptp(forces[rows]) == 0:
            break
        line, spread, on_line = _robust_line(forces, responses, variances, rows)
        good = rows[on_line[rows]]
        if (
            on_line[rows[-1]]
            and len(good) >= _LEAST_SHARE_ON_LINE * count
            and not _is_curved(forces[good], responses[good], variances[good])
        ):
            break
    limit, reasons, has_yielded = np.abs(forces[good]).max(), [], False
    for index, (force, response) in enumerate(zip(forces, responses, strict=True)):
        more, beyond = response / (line[index] or spread[index]) - 1, abs(force) > limit
        words = f"its response is {abs(more):.1%} {'above' if more > 0 else 'below'} the elastic line"
        if beyond and more > 0:
            reason, has_yielded = f"yielded: {words}", has_yielded or not on_line[index]
        elif on_line[index] and not beyond:
            reason = None
        else:
            reason = (
                f"yielded: {words}, after a step that had"
                if has_yielded and more > 0
                else f"slipped: {words}"
            )
        reasons.append(reason)
    return reasons


def _jitter(forces: np.ndarray, responses: np.ndarray, variances: np.ndarray) -> float:
    """The scatter of the response about that of its neighbours in time, beyond the noise of the field.

    It comes from the load cell, or from a force that was not read at the moment of the image.
    """
    before, after = np.diff(forces)[:-1], np.diff(forces)[1:]
    steady = np.flatnonzero((before * after > 0) & (np.abs(forces[1:-1]) <= np.quantile(np.abs(forces), 0.7)))
    if len(steady) < _FEWEST_FOR_JITTER:
        return 0.0
    share = before[steady] / (before + after)[steady]
    gaps = responses[steady + 1] - (1 - share) * responses[steady] - share * responses[steady + 2]
    scatter = _MAD_TO_STD * np.median(np.abs(gaps) / np.sqrt(1 + share**2 + (1 - share) ** 2))
    return float(np.sqrt(max(scatter**2 - np.median(variances), 0)))


def _robust_line(
    forces: np.ndarray, responses: np.ndarray, variances: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a robust line to ``rows``. Returns each step's fitted value, deviation and inlier flag."""
    from scipy.stats import siegelslopes  # slow to load, and most jobs have no series

    sample = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).round().astype(int))]
    slope, intercept = siegelslopes(responses[sample], forces[sample])
    line, spread = intercept + slope * forces, np.sqrt(variances)
    on_line = np.abs(responses - line) < STEP_SIGMAS * np.sqrt(2) * spread
    good = rows[on_line[rows]]
    if len(good) > 1 and np.ptp(forces[good]) > 0:
        line = np.polynomial.Polynomial.fit(forces[good], responses[good], 1, w=1 / spread[good])(forces)
    return line, spread, np.abs(responses - line) < STEP_SIGMAS * spread


def _is_curved(forces: np.ndarray, responses: np.ndarray, variances: np.ndarray) -> bool:
    """Whether the upper half of the range curves away, significantly and by enough to matter."""
    sizes = np.abs(forces) / np.abs(forces).max()
    bend = np.sign(forces) * (2 * (sizes - sizes.min()) / max(np.ptp(sizes), 1e-12) - 1).clip(0) ** 2
    design = np.c_[np.ones_like(sizes), np.sign(forces) * sizes, bend] / np.sqrt(variances)[:, None]
    if np.linalg.matrix_rank(design) < 3:
        return False
    inverse = np.linalg.pinv(design)
    amount = abs(inverse[2] @ (responses / np.sqrt(variances)))
    return bool(
        amount
        > max(
            DECISION_SIGMAS * np.linalg.norm(inverse[2]), 2 * _LINEARITY_TOLERANCE * np.abs(responses).max()
        )
    )
