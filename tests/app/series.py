"""Small series with known answers, from closed forms."""

import math
from pathlib import Path

import numpy as np

from tests.app.jobs import write_field

E, NU = 70000.0, 0.3
HEADER = "x [mm],y [mm],u [mm],v [mm]"
PLAIN = ["specimen.refine_placement=false", "data.camera=fixed", "output.figures=false"]
STRIP = [
    "experiment=specimen",
    "specimen.outline={rectangle:[-10,-40,10,40]}",
    "specimen.window={rectangle:[-11,-12,11,12]}",
    "specimen.thickness=2",
    "load.section=[[-10,0],[10,0]]",
    "material.symmetry=isotropic",
    *PLAIN,
]
CRACKED = ["experiment=measured", "data.camera=fixed", "data.widen_core=false", "output.figures=false"]
KNOWN = f"material.phases=[{{E:{E},nu:{NU}}}]"


def grid(half_width, half_height, spacing):
    axes = (np.arange(spacing / 2 - half, half, spacing) for half in (half_width, half_height))
    return np.stack(np.meshgrid(*axes), -1).reshape(-1, 2)


def save(path, points, displacement, seed, header=HEADER):
    Path(path).parent.mkdir(exist_ok=True, parents=True)
    noise = 5e-5 * np.random.default_rng(seed).normal(size=points.shape)
    write_field(path, points, displacement + noise, header)


def pulled(path, force, seed, modulus=E, header=HEADER):
    """The strip of ``STRIP``, whose section is 40 mm²."""
    points = grid(10, 12, 1.25)
    save(path, points, points * [-NU, 1] * force / 40 / modulus, seed, header)


def opened(path, tip, K_I, seed, spacing=0.7):
    """Williams' first term in plane stress, for a crack that comes along +x."""
    points = grid(10, 8, spacing)
    z, kappa = (points - tip) @ [1, 1j], (3 - NU) / (1 + NU)
    size = K_I * (1 + NU) / E * np.sqrt(abs(z) / math.tau) * (kappa - np.cos(np.angle(z)))
    save(path, points, size[:, None] * np.stack([np.cos(np.angle(z) / 2), np.sin(np.angle(z) / 2)], 1), seed)


def table(path, header, *lines):
    Path(path).write_text("\n".join([header, *(",".join(map(str, line)) for line in lines)]) + "\n")
