"""A job's figures, from a process that loads matplotlib while the job is fitting."""

import sys
from functools import partial

from torchdmol.app.display.plots.subject import Subject
from torchdmol.app.jobs.workers import Standby, shared_out

_SLOWEST = ("misfit", "profiles", "stress", "displacement")


class Plotter(Standby):
    """Draws a job's figures: in its own process, if it was told to ``prepare`` in time."""

    def prepare(self) -> None:
        """Start the process. It would gain nothing once matplotlib is loaded."""
        if "matplotlib.figure" not in sys.modules:
            self.start(_warm_up)

    def pictures(self, subject: Subject) -> dict[str, bytes]:
        """Each figure's PNG file, by name."""
        return self.run(partial(_pictures, subject))


def _warm_up() -> None:
    """Load the plots, and with a first figure the fonts, the renderer and the encoder."""
    from torchdmol.app.display.plots import catalogue, style  # noqa: F401

    figure = style.canvas(2, 2)
    figure.add_subplot(yscale="log")
    style.as_png(figure)


def _pictures(subject: Subject) -> dict[str, bytes]:
    """Draw on all cores. The slowest figures start first, so that no core is left with one at the end."""
    from torchdmol.app.display.plots.catalogue import catalogue
    from torchdmol.app.display.plots.style import as_png

    figures = catalogue(subject)
    names = sorted(figures, key=lambda name: (*_SLOWEST, name).index(name))
    pictures = shared_out([partial(lambda name: as_png(figures[name]()), name) for name in names])
    return {name: pictures[names.index(name)] for name in figures}
