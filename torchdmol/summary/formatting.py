"""Numbers as text, the same in a notebook, in the terminal and in the report."""

import math


def number(value: float, digits: int = 5) -> str:
    """A number to ``digits`` significant digits, with no exponent between 0.001 and ten million."""
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:.{digits - 1}e}" if 0 < abs(value) < 1e-3 else f"{value + 0.0:.{digits}g}"


def percent(fraction: float) -> str:
    """A fraction as a percentage, to two or three digits."""
    return (
        f"{100 * fraction:.0f}%" if fraction >= 1 else f"{100 * fraction:#.{3 if fraction >= 0.1 else 2}g}%"
    )


def estimate(value: float, std: float | None, scale: float = 0.0) -> str:
    """``value ± std``, both rounded at the deviation's second digit.

    Whatever is below a billionth of ``scale``, the size of the value's peers, is rounding and counts as zero.
    """
    value = 0.0 if abs(value) < 1e-9 * scale else value
    if std is None or std <= 1e-9 * max(abs(value), scale):
        return number(value)
    if not math.isfinite(std):
        return f"{number(value, 3)} ± ∞"
    if not 1e-6 <= std < 1e6:
        digits = max(2, 2 + math.floor(math.log10(abs(value) or std)) - math.floor(math.log10(std)))
        return f"{number(value, digits)} ± {std:.1e}"
    places = 1 - math.floor(math.log10(std))
    return " ± ".join(f"{round(part, places) + 0.0:.{max(places, 0)}f}" for part in (value, std))
