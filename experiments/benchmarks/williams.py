"""K from CrackPy's finite-element nodemap, against CrackPy's own fit of Williams' series.

Both fit the ring from 3 to 12 mm. The peer runs as it comes, and on a ten times coarser grid. It fits
no camera and keeps to its ring, so ours runs as it comes, and then without those two.
"""

import importlib
import importlib.util
import math
import sys
from functools import partial
from types import SimpleNamespace

import numpy as np

import torchdmol
from experiments import reference
from experiments.benchmarks.timing import Row, duration, fastest

E, NU, TIP, RING = 72000, 0.33, (30, 0), (3, 12)
TERMS = [-1, 0, 1, 2, 3, 4, 5]
PAIRS = (("as it comes", {}, 0.01), ("with no camera or core", {"camera": "fixed", "widen_core": False}, 0.1))
ROOT_METRE = math.sqrt(1000)


def _crackpy(name):
    """Import one module of CrackPy. The whole package would load its neural networks' libraries too."""
    for package in ("crackpy", "crackpy.fracture_analysis"):
        if (spec := importlib.util.find_spec(package)) is None:
            raise ModuleNotFoundError(name="crackpy")
        sys.modules.setdefault(package, importlib.util.module_from_spec(spec))
    return importlib.import_module(f"crackpy.{name}")


def ours(data, **options):
    """K_I in MPa·√m, and T."""
    domain = torchdmol.Domain(RING[1], center=TIP, span_deg=(-180, 180))
    material, load = torchdmol.Material.from_phases([{"E": E, "nu": NU}]), torchdmol.Load("measured")
    fit = torchdmol.fit_field(domain, material, load, data, exclude_radius=RING[0], **options)
    found = torchdmol.fracture_parameters(fit.solution)
    return found.K_I / ROOT_METRE, found.T


def theirs(data, tick):
    """K_I in MPa·√m, and T, by CrackPy's fit of the Williams series."""
    fitting, material = _crackpy("fracture_analysis.optimization"), _crackpy("structure_elements.material")
    (x, y), (u, v) = (data.points.numpy() - TIP).T, data.values.numpy().T
    options = fitting.OptimizationProperties(20, *RING, tick, TERMS)
    field = SimpleNamespace(coor_x=x, coor_y=y, disp_x=u, disp_y=v)
    fit = fitting.Optimization(field, material.Material(E=E, nu_xy=NU), options)
    terms = fit.optimize_williams_displacements(init_coeffs=np.ones(2 * len(TERMS))).x
    return math.sqrt(2 * math.pi) * terms[TERMS.index(1)] / ROOT_METRE, 4 * terms[TERMS.index(2)]


def run(options):
    """A row for each of the peer's grids."""
    data = reference.measurement(options, reference.NODEMAP)
    for name, keys, tick in PAIRS:
        solvers = partial(ours, data, **keys), partial(theirs, data, tick)
        mine, words = ("K_I {:.3f}, T {:.1f}".format(*solver()) for solver in solvers)
        seconds, other = fastest(*solvers, rounds=1)
        yield Row(
            f"K from CrackPy's nodemap, {name}",
            f"{mine} in {duration(seconds)}",
            f"CrackPy, `tick_size={tick}`",
            f"{words} in {duration(other)}",
            f"{other / seconds:.2f}× as fast",
            "as accurate, and faster",
        )
