"""Seeded strips with stiff and soft patches that the user does not know of, in mm, N and MPa."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import shapely
import torch

from experiments.coupons import HALF_LENGTH, HALF_WINDOW, SECTION, STRAIN, pull
from experiments.imperfect import BLIND, STEP, dic_noise, through_camera, view
from torchdmol import Load, Materials, Measurement, Specimen, Unknowns, solve
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.model.stiffness import directional_modulus, isotropic, orthotropic

NARROWEST = 8 * STEP


class Patched(NamedTuple):
    """What the user has; the true common stiffness; and each true patch, with its factor."""

    specimen: Specimen
    load: Load
    data: Measurement
    unknowns: Unknowns
    base: torch.Tensor
    patches: list[tuple[shapely.Polygon, float]]


def patched_test(seed: int, *, uniform: bool) -> Patched:
    """A random strip. Every third has a hole, every fourth is a lamina; odd seeds have smoothed noise.

    The camera moves, and half the drawings are up to 0.3 mm and 0.4° off.
    """
    random = np.random.default_rng([seed, 23, uniform])
    half, modulus = random.uniform(12, 16), 10 ** random.uniform(3.5, 5.3)
    holes = [{"center": random.uniform(-4, 4, 2), "radius": random.uniform(2, 3.5)}] if seed % 3 == 2 else []
    window = {"rectangle": [-half - 2, -HALF_WINDOW, half + 2, HALF_WINDOW]}
    specimen = Specimen(
        {"rectangle": [-half, -HALF_LENGTH, half, HALF_LENGTH]}, holes=holes, window=window, thickness=2
    )
    base, unknowns = isotropic(modulus, random.uniform(0.2, 0.4)), Unknowns(symmetry="isotropic")
    if seed % 4 == 3:
        base = orthotropic(modulus, modulus / 3, modulus / 7, 0.3, angle_deg=random.uniform(0, 180))
        unknowns = Unknowns()
    shapes, patches = [], []
    while len(shapes) < (0 if uniform else 1 + seed // 2 % 3):
        vertices = _rounded_box(random, half)
        area = specimen.outline.of({"polygon": vertices}, "A patch").area(1e-3)
        if specimen.sheet.buffer(-1).contains(area) and all(area.distance(other) > 2 for other, _ in patches):
            shapes.append({"name": f"patch_{len(shapes)}", "polygon": vertices})
            patches.append((area, random.uniform(2, 5) ** random.choice([-1, 1])))
    truth = Materials(
        {"base": base} | {s["name"]: factor * base for s, (_, factor) in zip(shapes, patches, strict=True)}
    )
    force = STRAIN * float(directional_modulus(base, 90)) * 4 * half
    field = solve(
        specimen.with_regions(shapes).whole(), truth, pull(1, half, force, random.uniform(-0.03, 0.03))
    )
    points = view(random, np.zeros(2))
    inside = usable_in(specimen.whole(), points, exclude_faces=BLIND)
    clean = torch.zeros_like(points).index_put((inside,), field.displacement(points[inside]))
    values = through_camera(random, points, clean) + dic_noise(random, smoothed=seed % 2 == 1)
    turn, shift = 1, 0
    if seed // 2 % 2:
        turn, shift = (
            cmath.exp(1j * math.radians(random.uniform(-0.4, 0.4))),
            complex(*random.uniform(-0.3, 0.3, 2)),
        )
    ends = (turn * complex(x, SECTION) + shift for x in (-half, half))
    load = Load(force=force, section=[[end.real, end.imag] for end in ends])
    return Patched(
        specimen.placed(turn, shift),
        load,
        Measurement(points[inside], values[inside]),
        unknowns,
        base,
        patches,
    )


def _rounded_box(random: np.random.Generator, half: float) -> list[list[float]]:
    width = NARROWEST * random.uniform(1, 2.2)
    length, turn = width * random.uniform(1, 1.8), cmath.exp(1j * random.uniform(0, math.pi))
    center = complex(random.uniform(-half, half), random.uniform(-HALF_WINDOW, HALF_WINDOW))
    corners = (
        center + turn * complex(x * length, y * width) / 2 for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))
    )
    return [[corner.real, corner.imag, 0.45 * width] for corner in corners]
