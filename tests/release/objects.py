"""One of each thing that the API takes or returns, reached by public names alone.

Each is named by its class, or by the expression that gives it.
"""

import warnings
from functools import cache

import torch

import torchdmol as td
from torchdmol.io import readers

# The keywords that a release took as ``**options``, which its signature therefore does not show.
OPTIONS = {
    "invert_series": {
        "unknowns": td.Unknowns(symmetry="isotropic"),
        "use": [0, 1],
        "preload": 0,
        "reference_length": 1.0,
        "reference_deg": 0.0,
        "map": None,
        "adam": td.AdamSettings(),
        "refine": td.RefineSettings(),
        "solver": td.SolverSettings(),
        "exclude_radius": 0.0,
        "exclude_faces": 0.0,
    }
}


def of_release(version):
    """Those that this release had. The working directory holds its data files and finished runs."""
    found = _round_one_point() | _loaded_domain()
    return found if version == "0.1.0" else found | _whole_specimens() | _loaded_specimens()


@cache
def _round_one_point():
    domain, load = td.Domain(1.0, span_deg=(-180, 180)), td.Load([0, "sin(phi/2)"], body_force=[1, 1])
    material = td.Material.from_phases([{"E": 5, "nu": 0.3}])
    solution = td.solve(domain, material, load, order=3, elements=8)
    data = td.add_noise(td.synthesize(domain, material, load, points=200), 0.001)
    given = {
        "unknowns": td.Unknowns(sectors=2, symmetry="isotropic"),
        "adam": td.AdamSettings(iterations=2),
        "refine": td.RefineSettings(max_phases=1),
        "solver": td.SolverSettings(order=3, elements=8),
    }
    fit = td.invert(domain, load, data, **given)
    start = td.Material(torch.tensor([6.0, 6, 2, 2, 0, 0]).repeat(2, 1), domain.sector_edges(2))
    made = [domain, load, material, data, td.Arc(0, 90, traction=[1, 0]), *given.values()]
    made += [td.EnergyFunctional(domain, load, data, start), td.SectorStiffness(start.stiffness)]
    return {type(value).__name__: value for value in made} | {
        "solve()": solution,
        "fracture_parameters()": td.fracture_parameters(solution),
        "invert()": fit,
        "invert().adam": fit.adam,
        "invert().engineering_constants()[0]['E1']": fit.engineering_constants()[0]["E1"],
    }


def _loaded_domain():
    result = td.load_result("invert")
    return {
        "read_field()": td.read_field("field.csv"),
        "load_result()": result,
        "load_result().runs[0]": result.runs[0],
        "load_result().runs[0].adam": result.runs[0].adam,
    }


@cache
def _whole_specimens():
    outline, window = {"rectangle": [0, -40, 20, 40]}, {"rectangle": [-1, -10, 21, 10]}
    strip = td.Specimen(outline, window=window, thickness=2)
    cracked = td.Specimen(outline, cracks=[[[-1, 0], [8, 0]]], thickness=2)
    metal = td.Materials({"base": {"E": 70000, "nu": 0.3}})
    ends, section = [td.EdgeLoad([[0, y], [20, y]], traction=[0, y]) for y in (-40, 40)], [[0, 5], [20, 5]]
    pull = td.Load(edges=ends, force=2000, section=section)
    solution = td.solve(cracked, metal, pull, tolerance=0.05)
    field = td.synthesize(strip, metal, pull, points=200)
    steps = [td.Step(td.add_noise(field, 0.002, seed=seed), 2000) for seed in (1, 2)]
    data, unknowns = steps[0].data, td.Unknowns(symmetry="isotropic", camera="fixed", refine_placement=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some of the keywords do not apply to a specimen
        series = td.invert_series(strip, td.Load(section=section), steps, **OPTIONS["invert_series"])
    coupon, settings = td.Coupon(strip, pull, data), td.MapSettings(cells=50, iterations=2)
    joint = td.invert_together([coupon, td.Coupon(strip, pull, steps[1].data)], unknowns=unknowns)
    mapped = td.invert_map(strip, pull, data, unknowns=unknowns, settings=settings)
    energy = td.EnergyFunctional(
        strip, pull, data, metal, solver=td.SolverSettings(elements=50), smoothing=0.1
    )
    return {type(value).__name__: value for value in (strip, metal, ends[0], steps[0], coupon, settings)} | {
        "solve(specimen)": solution,
        "fracture_parameters(specimen)[0]": td.fracture_parameters(solution)[0],
        "invert(specimen)": td.invert(strip, pull, data, unknowns=unknowns),
        "invert_series()": series,
        "invert_series().fit": series.fit,
        "invert_series().preload": series.preload,
        "invert_series().steps[0]": series.steps[0],
        "invert_together()": joint,
        "invert_together().agreement": joint.agreement,
        "predict_errors()": td.predict_errors([coupon], metal, 1e-4, points=200, unknowns=unknowns),
        "invert_map()": mapped,
        "invert_map().cells": mapped.cells,
        "EnergyFunctional(specimen)": energy,
        "EnergyFunctional(specimen).cells": energy.cells,
    }


def _loaded_specimens():
    table = readers.read_steps("steps.csv")
    found = {"read_steps()": table, "read_steps().rows[0]": table.rows[0]}
    for kind in ("specimen", "series", "map", "coupons", "plan", "growth"):
        result = td.load_result(kind)
        found |= {f"load_result({kind})": result, f"load_result({kind}).runs[0]": result.runs[0]}
    return found
