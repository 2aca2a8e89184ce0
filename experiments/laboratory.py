"""A simulated laboratory test of an interface crack, with DIC-like noise."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, uniform_filter

from torchdmol import Domain, Load, Material, Measurement, solve
from torchdmol.inverse.synthetic import sensor_grid

KNOWN = [{"at_deg": 90, "E": 110_000, "nu": 0.32}]
NOISE_MM = 3e-4
_LAMINA = {"E1": 45_000, "E2": 14_000, "G12": 5_500, "nu12": 0.3, "angle_deg": -25}


def interface_crack(points: int = 10_000) -> tuple[Domain, Material, Measurement]:
    """Titanium on a lamina, in mm and MPa. The data covers the middle of a larger, loaded disc."""
    phases = [
        {"from_deg": -180, "to_deg": 0, **_LAMINA},
        {"from_deg": 0, "to_deg": 180, "E": 110_000, "nu": 0.32},
    ]
    material, seen = Material.from_phases(phases), Domain(15, span_deg=(-180, 180))
    load = Load(["0.02*cos(phi/2) + 0.015*sin(phi/2) + 0.01*cos(phi)", "0.06*sin(phi/2) - 0.01*sin(3*phi/2)"])
    solution = solve(Domain(20, span_deg=(-180, 180)), material, load, order=7, elements=16)
    sensors = sensor_grid(seen, points)
    return seen, material, Measurement(sensors, solution.displacement(sensors))


def smoothed_noise(clean: Measurement, seed: int, window: str) -> Measurement:
    """Add noise smoothed over three grid steps: by a ``box`` that wide, or a ``gaussian`` of that σ."""
    points = clean.points.numpy()
    step = np.diff(np.unique(points[:, 0].round(9))).min()
    cells = ((points - points.min(0)) / step).round().astype(int)
    white = np.random.default_rng([seed, 11]).normal(size=(*(cells.max(0) + 30), 2))
    if window == "box":
        smooth = uniform_filter(white, (3, 3, 1), mode="wrap")
    else:
        smooth = gaussian_filter(white, (3, 3, 0), mode="wrap")
    noise = NOISE_MM * smooth[cells[:, 0], cells[:, 1]] / smooth.std()
    return clean.with_values(clean.values + torch.from_numpy(noise))
