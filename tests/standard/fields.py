"""Fields as a camera would see them: anywhere, at any angle, with gaps, noise and outliers."""

import cmath
import math

import numpy as np
import shapely
import torch

from torchdmol import Load, Materials, Measurement, add_noise, solve, standard

ALUMINIUM = {"E": 70000, "nu": 0.33}
LAMINA = {"E1": 100000, "E2": 10000, "G12": 5000, "nu12": 0.3, "angle_deg": 25}


def moved(data, turn_deg, shift=0j):
    turn = cmath.rect(1, math.radians(turn_deg))
    z, u = (torch.view_as_complex(each.contiguous()) for each in (data.points, data.values))
    return Measurement(torch.view_as_real(turn * z + shift), torch.view_as_real(turn * u), unit="mm")


def seen(specimen, displacement, view, turn_deg=0.0, shift=0j, noise=0.003):
    """On the camera's own grid, within ``view`` of the specimen's axes, and short of every edge."""
    box = shapely.box(*view)
    spacing = math.sqrt((specimen.sheet & box).area / 3000)
    reach = max(map(abs, view)) * 1.5
    axis = np.arange(-reach, reach, spacing) + 0.3 * spacing
    z = (axis[:, None] + 1j * axis).ravel() * cmath.rect(1, -math.radians(turn_deg))
    z = z[shapely.contains_xy(specimen.sheet.buffer(-spacing) & box, z.real, z.imag)]
    z = z[np.random.default_rng(1).random(len(z)) > 0.03]
    points = torch.view_as_real(torch.from_numpy(z))
    rigid = 0.02 + 0.001 * points.flip(1) * torch.tensor([-1, 1])
    noisy = add_noise(Measurement(points, displacement(points)), noise, kind="gaussian", outliers=0.01)
    return moved(noisy.with_values(noisy.values + rigid), turn_deg, shift)


def photographed(test, view, turn_deg=0.0, shift=0j, material=ALUMINIUM):
    """A named test under 1,000 N."""
    planned = standard.place(test)
    whole, load = planned.specimen.whole(), Load(edges=planned.load(1000).edges)
    solution = solve(whole, Materials({"base": material}), load, tolerance=0.01)
    return seen(whole, solution.displacement, view, turn_deg, shift)
