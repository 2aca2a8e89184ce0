"""The whole inversion of ``two_phase`` at δ = 0.001, against finite-element model updating with torch-fem.

The peer is told the noise level, and ``python experiments/benchmark.py updating_search`` picks its settings
by looking at the true error. Ours runs with its defaults.
"""

import time

import torchdmol
from experiments import specimens
from experiments.benchmarks.timing import Row, duration
from experiments.benchmarks.torchfem_updating import Settings, update
from torchdmol.inverse.synthetic import noise_std

SECTORS = 16
NOISE = 0.001
BEST = Settings(rings=6, divisions=2, tv_weight=10, iterations=300)


class Case:
    """The data that both sides fit. Each method returns the L¹ error and the seconds it took."""

    def __init__(self):
        self.domain, self.truth, self.load = specimens.two_phase()
        self.clean = torchdmol.synthesize(self.domain, self.truth, self.load)
        self.data = torchdmol.add_noise(self.clean, NOISE)

    def ours(self, adam=None):
        """Both stages of ``invert``."""
        unknowns = torchdmol.Unknowns(sectors=SECTORS, initial=specimens.TWO_PHASE_START)
        return self._score(
            lambda: torchdmol.invert(self.domain, self.load, self.data, unknowns=unknowns, adam=adam).material
        )

    def theirs(self, settings):
        """Model updating from the same start, on the same sectors."""
        start = torchdmol.Material([specimens.TWO_PHASE_START] * SECTORS, self.domain.sector_edges(SECTORS))
        return self._score(
            lambda: update(self.domain, self.data, start, noise_std(self.clean, NOISE), settings)
        )

    def _score(self, fit):
        start = time.perf_counter()
        material = fit()
        seconds = time.perf_counter() - start
        return float(material.l1_error(self.truth, self.domain)), seconds


def run(options):
    """One run of each side, and one of our refinement with no Adam stage before it."""
    case = Case()
    their_error, their_seconds = case.theirs(BEST)
    for name, adam in (("defaults", None), ("`adam.iterations=0`", torchdmol.AdamSettings(iterations=0))):
        error, seconds = case.ours(adam)
        yield Row(
            f"Inversion of `two_phase`, δ = 0.001, {name}",
            f"{error:.2%} in {duration(seconds)}",
            f"torch-fem with L-BFGS, {BEST}",
            f"{their_error:.2%} in {duration(their_seconds)}",
            f"{error / their_error:.2f}× the error in {seconds / their_seconds:.2f}× the time",
            "a lower error in 0.2× the time",
        )
