"""A small strip with a round patch of half its modulus."""

from functools import cache

import torch

from tests.app.jobs import write_field
from tests.app.series import HEADER, PLAIN
from torchdmol import EdgeLoad, Load, Materials, Specimen, add_noise, synthesize

E, NU, FORCE = 3000.0, 0.35, 2000
G = E / (2 + 2 * NU)
CENTER, RADIUS = [3, -2], 9
SMALL = ["map.cells=150", "map.iterations=30", *PLAIN]
STRIP = [
    "experiment=specimen",
    "task=map",
    "specimen.outline={rectangle:[-20,-60,20,60]}",
    "specimen.window={rectangle:[-22,-25,22,25]}",
    "specimen.thickness=3",
    "load.section=[[-20,18],[20,18]]",
    "material.symmetry=isotropic",
    *SMALL,
]
DEMO = ["experiment=soft_patch", "data.points=600", *SMALL]


@cache
def _field():
    strip = Specimen(
        {"rectangle": [-20, -60, 20, 60]},
        regions=[{"name": "patch", "center": CENTER, "radius": RADIUS}],
        window={"rectangle": [-22, -25, 22, 25]},
    )
    ends = [EdgeLoad([[-20, y], [20, y]], traction=[0, y / 60 * FORCE / 120]) for y in (-60, 60)]
    truth = Materials({"base": {"E": E, "nu": NU}, "patch": {"E": E / 2, "nu": NU}})
    return synthesize(strip, truth, Load(edges=ends), points=800)


def write_patched(path, force=FORCE, seed=0):
    field = _field().with_values(_field().values * force / FORCE)
    data = add_noise(field, 0.005 * FORCE / force, seed=seed)
    write_field(path, data.points, data.values, HEADER)


def distances(points):
    """From the patch's centre, in its radii."""
    return (torch.as_tensor(points) - torch.tensor(CENTER)).norm(dim=1) / RADIUS
