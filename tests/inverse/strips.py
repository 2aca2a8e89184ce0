"""Small simulated tests of strips, shared by the tests of specimens, series and coupons."""

from functools import cache

import torch

from torchdmol import EdgeLoad, Load, Materials, Specimen, Unknowns, synthesize
from torchdmol.model.stiffness import isotropic, orthotropic

FORCE, NOISE, SECTION = 3000.0, 2e-4, [[-10, 9], [10, 9]]
STEEL, LAMINA = isotropic(7e4, 0.3), orthotropic(42000, 11000, 4300, 0.29, angle_deg=60)
PULL = Load(
    edges=[EdgeLoad([[-10, y], [10, y]], traction=[0, y]) for y in (-40, 40)], force=FORCE, section=SECTION
)
PERFECT = {"camera": "fixed", "refine_placement": False, "refine_tips": False}
PARTS = {
    "plain": {},
    "hole": {"holes": [{"center": [1, 0], "radius": 3}]},
    "crack": {"cracks": [[[-11, 0], [-3, 1]]]},
    "weld": {"regions": [{"name": "weld", "rectangle": [-12, -50, 12, -2]}]},
}


def strip(kind, **changes):
    parts = {"window": {"rectangle": [-11, -12, 11, 12]}, "thickness": 2, **PARTS[kind], **changes}
    return Specimen({"rectangle": [-10, -40, 10, 40]}, **parts)


@cache
def clean(kind, *stiffness, points=1500):
    specimen = strip(kind)
    return synthesize(
        specimen, Materials(dict(zip(specimen.names, stiffness, strict=True))), PULL, points=points
    )


def noise(like, seed):
    return NOISE * torch.randn(like.shape, dtype=like.dtype, generator=torch.Generator().manual_seed(seed))


def measured(kind, *stiffness, seed=0):
    field = clean(kind, *stiffness)
    return field.with_values(field.values + noise(field.values, seed))


def perfect(**keys):
    return Unknowns(**PERFECT, **keys)


def worst_score(fit, *truth):
    """The largest error of a coefficient that was free, in standard deviations."""
    error = (fit.material.stiffness - torch.stack(truth)).abs()
    return float((error / fit.std)[fit.std > 1e-6].max())
