"""The map of a soft patch, against torch-fem with autograd and TV on as many cells.

The peer is told the noise level, and ``mapping_search`` picks its settings by looking at the true error.
"""

import json
import time

import shapely
import torch

import torchdmol
from experiments import reference
from experiments.benchmarks import torchfem_map
from experiments.benchmarks.timing import Row, duration
from torchdmol.model.stiffness import directional_modulus

FORCE, THICKNESS, NOISE = 2400, 3, 4e-4
QUICKEST = torchfem_map.Settings(columns=50, rows=60, tv_weight=90, iterations=120)  # within 1%
FEW_CELLS = 1000


class Case:
    """The data that both sides fit. Each method returns the L¹ error of E at the points, and its seconds."""

    def __init__(self, options):
        self.data = reference.measurement(options, "specimens/soft_patch/step_1.csv")
        (patch,) = json.loads(reference.path_of(options, "specimens/soft_patch/truth.json").read_text())[
            "regions"
        ]
        inside = shapely.contains_xy(shapely.Polygon(patch["polygon"]), *self.data.points.numpy().T)
        self.truth = torch.where(torch.from_numpy(inside), 1600, 3200)

    def ours(self, cells=None):
        """Score ``invert_map`` with its defaults, which also give the uncertainty and the regions."""
        start, window = time.perf_counter(), {"rectangle": [-27, -30, 27, 30]}
        specimen = torchdmol.Specimen({"rectangle": [-25, -70, 25, 70]}, window=window, thickness=THICKNESS)
        load = torchdmol.Load(force=FORCE, section=[[-25, 22], [25, 22]])
        unknowns, settings = torchdmol.Unknowns(symmetry="isotropic"), torchdmol.MapSettings(cells=cells)
        fit = torchdmol.invert_map(specimen, load, self.data, unknowns=unknowns, settings=settings)
        return self._score(directional_modulus(fit.stiffness[fit.cell_at(self.data.points)], 0), start)

    def theirs(self, settings):
        """Score model updating with torch-fem, from a uniform start."""
        start = time.perf_counter()
        found = torchfem_map.update([[-25, -30], [25, 30]], FORCE / THICKNESS, self.data, NOISE, settings)
        return self._score(found, start)

    def _score(self, modulus, start):
        return float((modulus - self.truth).abs().sum() / self.truth.sum()), time.perf_counter() - start


def run(options):
    """One run of each side; and one of ours with fewer cells than the default."""
    case = Case(options)
    torch.optim.Adam([torch.zeros(1)])  # a process's first optimiser takes seconds to load, on either side
    their_error, their_seconds = case.theirs(QUICKEST)
    for cells in (None, FEW_CELLS):
        error, seconds = case.ours(cells)
        yield Row(
            "The map of `soft_patch`" + (f", with {cells} cells" if cells else ""),
            f"{error:.2%} in {duration(seconds)}",
            f"torch-fem with L-BFGS and TV, {QUICKEST}",
            f"{their_error:.2%} in {duration(their_seconds)}",
            f"{seconds / their_seconds:.2f}× the time",
            "≤ 0.4×",
        )
