"""The look that all figures share."""

import io
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import matplotlib
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, INK, GREY = "#0b6fb8", "#e08a1e", "#1a9873", "#1f2933", "#8a949e"
PALETTE = (BLUE, ORANGE, GREEN, "#b8569b", "#c9452e", "#56b4e9", "#7a6bc4", "#8c7a3b")

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
}

_Arguments = ParamSpec("_Arguments")


class StyledFigure(Figure):
    """A figure that keeps the shared style when it is rendered, and shows in a notebook without pyplot."""

    def draw(self, renderer: RendererBase) -> None:
        with matplotlib.rc_context(_STYLE):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi="figure")
        return content.getvalue()


def styled(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Make a figure under the shared style."""

    @wraps(draw)
    def styled_draw(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        with matplotlib.rc_context(_STYLE):
            return draw(*args, **kwargs)

    return styled_draw


def canvas(width: float, height: float) -> Figure:
    """An empty figure of that size in inches."""
    return StyledFigure(figsize=(width, height), dpi=120, layout="constrained")


def phase_colour(index: int) -> str:
    """The colour that a phase has in every figure."""
    return PALETTE[index % len(PALETTE)]


def plain(text: str) -> str:
    """A user's text as a label: not read as a formula, and not hidden for a leading underscore."""
    return text.replace("$", r"\$").lstrip("_")


def as_png(figure: Figure) -> bytes:
    """A figure as PNG bytes. The layout is the slow part, and ``savefig`` alone would do it twice."""
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE):
        if engine := figure.get_layout_engine():
            engine.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(content, format="png", dpi="figure", pil_kwargs={"compress_level": 4})
    return content.getvalue()
