"""The report's figures, from a fit or a stored result. This module loads matplotlib."""

from torchdmol.app.display.plots.api import draw

__all__ = ["draw"]
