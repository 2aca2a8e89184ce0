"""The simulated measurements that are saved with a release, in mm, N and MPa.

They suit the drawings in the manual, so its examples run on them too.
"""

import math
from pathlib import Path

import numpy as np

import torchdmol as td

E, NU = 70000, 0.3


def write_interface_crack():
    """field.csv: a crack between two isotropic halves."""
    domain = td.Domain(10, center=(4, 3), span_deg=(-180, 180))
    material = td.Material.from_phases(
        [
            {"from_deg": -180, "to_deg": 0, "E": 4e4, "nu": 0.3},
            {"from_deg": 0, "to_deg": 180, "E": 11e4, "nu": 0.34},
        ]
    )
    load = td.Load(["0.01*cos(phi) + 0.02*sin(phi/2)", "0.05*sin(phi/2)"])
    data = td.synthesize(domain, material, load, points=400)
    _save("field.csv", data.points, data.values)


def write_strips():
    """Strips in tension: a plain one as a series and as one image, and others with a hole, crack or patch."""
    points = _grid(10, 12, 1.25)
    forces = {"step_1.csv": 500, "step_2.csv": 1000, "step_3.csv": 1500, "across.csv": 2000}
    for seed, (name, force) in enumerate(forces.items()):
        _save(name, points, points * [-NU, 1] * force / 40 / E, 5e-5, seed)
    rows = [f"step_{k}.csv,{0.1 + 0.5 * k},{10 * k}" for k in (1, 2, 3)]  # with a preload of 100 N
    _table("steps.csv", "file,force [kN],time [s]", *rows)

    lamina = {"E1": 42000, "E2": 11000, "G12": 4300, "nu12": 0.29, "angle_deg": 30}
    holed = {"holes": [{"center": [40, 52], "radius": 5}]}
    _save("holed.csv", *_pulled([22, 22, 58, 82], holed, {"base": lamina}, 5000 / 72, 600), 2e-4)

    cracked = {"cracks": [[[-1, 0], [8, 0]]], "window": {"rectangle": [-1, -11, 21, 11]}}
    points, values = _pulled([0, -40, 20, 40], cracked, {"base": {"E": E, "nu": NU}}, 50, 500)
    _save("cracked.csv", points, values, 5e-5)
    _save("half_open.csv", points, values / 2, 5e-5, seed=1)
    _table("opening.csv", "file,force [N]", "half_open.csv,1000", "cracked.csv,2000")

    patched = {
        "regions": [{"name": "patch", "center": [3, -2], "radius": 9}],
        "window": {"rectangle": [-22, -25, 22, 25]},
    }
    polymer = {"base": {"E": 3000, "nu": 0.35}, "patch": {"E": 1500, "nu": 0.35}}
    _save("patched.csv", *_pulled([-20, -60, 20, 60], patched, polymer, 2000 / 120, 800), 5e-4)


def write_growing_crack():
    """fatigue.csv and its stages: Williams' first term for K_I = 300, about a tip that moves 0.4 along x."""
    points, kappa = _grid(10, 8, 0.7), (3 - NU) / (1 + NU)
    for stage in (1, 2, 3):
        z = points @ [1, 1j] - 0.4 * stage
        u = 300 * (1 + NU) / E * np.sqrt(z / math.tau) * (kappa - np.cos(np.angle(z)))
        _save(f"stage_{stage}.csv", points, np.c_[u.real, u.imag], 5e-5, stage)
    _table("fatigue.csv", "file,cycles", *(f"stage_{k}.csv,{8000 + 2000 * k}" for k in (1, 2, 3)))


def _pulled(rectangle, drawing, regions, stress, points):
    x0, y0, x1, y1 = rectangle
    ends = [td.EdgeLoad([[x0, y], [x1, y]], traction=[0, t]) for y, t in ((y0, -stress), (y1, stress))]
    specimen = td.Specimen({"rectangle": rectangle}, **drawing)
    data = td.synthesize(specimen, td.Materials(regions), td.Load(edges=ends), points=points)
    return data.points, data.values


def _grid(half_width, half_height, spacing):
    axes = (np.arange(spacing / 2 - half, half, spacing) for half in (half_width, half_height))
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def _save(name, points, values, noise_std=0.0, seed=0):
    noisy = np.asarray(values) + noise_std * np.random.default_rng(seed).normal(size=values.shape)
    np.savetxt(
        name, np.hstack([points, noisy]), "%.6g", ",", header="x [mm],y [mm],u [mm],v [mm]", comments=""
    )


def _table(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
