"""The uncertainty budget: how much of the error bars each source gives, and what would shrink it.

For values a with deviations s, of which source k gives the part sₖ, that source's line is

    √(Σ s · Σ sₖ²/s) / Σ |a|,

so the lines add in squares to Σ s / Σ |a|, which is half of the relative bound.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from torch import Tensor

Grade = Literal["good", "fair", "poor", "failed"]

NOISE, MISMATCH, UNDETERMINED, MESH = "noise", "mismatch", "undetermined", "mesh"
FINITE_STRAIN, BENDING, RESOLUTION, DIRECTION = "finite strain", "bending", "resolution", "crack direction"
SUBSETS, CLOCK = "subset averaging", "clock"
GOOD, FAIR = 0.03, 0.10  # the largest relative bounds
_SLIGHT = 0.05  # of the whole: less than this of the stiffness's wide prior counts as noise

ADVICE = {
    NOISE: "Use more load steps, a higher elastic load or a better speckle pattern.",
    "dimensions": "Measure the holes, notches and widths to 0.01 mm, enter them, and then lower "
    "specimen.dimension_std to match.",
    "angle": "Measure the angle at which each coupon was cut, enter it, and then lower "
    "specimen.angle_std_deg to match.",
    "temperature": "Log the specimen's temperature, and give data.thermal_strain and "
    "data.thermal_strain_std.",
    "camera": "Use a stereo pair or a telecentric lens, and keep the specimen in its plane.",
    "placement": "Show more of the specimen's edges, holes and notches in the window.",
    "tips": "Measure closer to the tips, with smaller subsets.",
    "load": "Calibrate the load cell and measure the thickness, then lower load.force_std and "
    "specimen.thickness_std. In a series, give load.preload.",
    CLOCK: "Trigger the camera from the machine and give data.time_offset, or film the start of loading.",
    DIRECTION: "Take more steps, so that the crack's path shows its direction.",
    MISMATCH: "The model may not explain all of the field. Look in the residual maps for yielding, contact, "
    "a flaw or an error of the drawing. If they show a pattern, test at a lower load.",
    FINITE_STRAIN: "Test at a lower strain. For a linear simulation, set data.finite_strain=false.",
    SUBSETS: "Correlate with smaller subsets, or with quadratic shape functions.",
    BENDING: "Align the grips, or measure both faces.",
    RESOLUTION: "Raise map.cells, or draw the regions and fit them with task=invert.",
    MESH: "The mesh is refined until this is slight. If it leads, try a smaller domain.",
    UNDETERMINED: "Give material.symmetry or material.known if you know them, or add a test under "
    "another load.",
}


class BudgetLine(NamedTuple):
    """One source of uncertainty, its part of Σ std / Σ |value|, and what would shrink it."""

    source: str
    relative_std: float
    advice: str


def budget_lines(values: Tensor, variances: Mapping[str, Tensor]) -> tuple[BudgetLine, ...]:
    """The lines, largest first, for ``values (n,)`` and each source's part ``(n,)`` of their variances."""
    if not (variances and values.any()):
        return ()
    stds = sum(variances.values(), 0 * values).clamp(min=0).sqrt()
    rounding = max(1e-7 * float(stds.nan_to_num(0, 0).max()), 1e-300)  # a held value's parts are rounding
    scale, divisors = float(stds.sum() / values.abs().sum() ** 2), stds.clamp(min=rounding)
    squares = {source: scale * float((each / divisors).sum()) for source, each in variances.items()}
    whole = sum(squares.values())
    for source, square in list(squares.items()):
        if source != NOISE and square <= (_SLIGHT**2 if source == UNDETERMINED else 1e-12) * whole:
            squares[NOISE] = squares.get(NOISE, 0.0) + squares.pop(source)
    lines = (
        BudgetLine(source, square**0.5, ADVICE.get(source, f"Measure the {source} apart from the test."))
        for source, square in squares.items()
        if square > 0
    )
    return tuple(sorted(lines, key=lambda line: -line.relative_std))


def added(sources: Mapping[str, Tensor], more: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """The covariances by source, with ``more`` added to them."""
    return {name: sources.get(name, 0) + more.get(name, 0) for name in {**sources, **more}}  # type: ignore[misc]


def total(sources: Mapping[str, Tensor]) -> Tensor:
    """The sum of the covariances of all sources."""
    first, *others = sources.values()
    return sum(others, first)


def grade_of(relative_bound: float | None, trusted: bool | None) -> Grade | None:
    """``failed`` if the error bars cannot be believed; otherwise by their size, if there are any."""
    if trusted is False:
        return "failed"
    if relative_bound is None:
        return None
    return "good" if relative_bound <= GOOD else "fair" if relative_bound <= FAIR else "poor"
