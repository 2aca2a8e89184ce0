"""Seeded tests of whole coupons, in mm, N and MPa, with the flaws that every real one has."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import torch

from experiments.imperfect import BLIND, bad_patches, dic_noise, through_camera, view
from experiments.random_specimens import random_stiffness
from torchdmol import EdgeLoad, Load, Materials, Measurement, Specimen, Unknowns, solve
from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.model.stiffness import directional_modulus, isotropic, mean_modulus, orthotropic

SHAPES = ("hole", "notches", "edge crack", "cracked hole", "inclusion", "sharp notch")
CRACKED = ("crack from a cut", "cracked hole", "edge crack")
HALF_LENGTH, HALF_WINDOW, SECTION = 40.0, 16.0, 13.5
STRAIN = 3e-3


class Coupon(NamedTuple):
    """What the user has (a drawing that is a little off, the load, the data), and the truth."""

    specimen: Specimen
    load: Load
    data: Measurement
    unknowns: Unknowns
    truth: Materials
    field: BodySolution
    force: float


def coupon_test(seed: int, shapes: tuple[str, ...] = SHAPES) -> Coupon:
    """A random coupon. Seeds cycle through the ``shapes``, and every other cycle has smoothed noise."""
    random = np.random.default_rng([seed, 17])
    shape, half = shapes[seed % len(shapes)], random.uniform(10, 14)
    turn, thickness = cmath.exp(1j * random.uniform(0, math.tau)), random.uniform(1, 4)
    parts = drawing(random, shape, half)
    real = Specimen(**parts, thickness=thickness).placed(turn, 0)
    truth, symmetry = random_materials(random, real.names)
    modulus = float(directional_modulus(truth["base"], math.degrees(cmath.phase(turn)) + 90))
    force = STRAIN * modulus * 2 * half * thickness
    field = solve(real.whole(), truth, pull(turn, half, force, random.uniform(-0.03, 0.03)), tolerance=2e-4)

    points = view(random, np.zeros(2))
    inside = usable_in(real.whole(), points, exclude_faces=BLIND)
    clean = torch.zeros_like(points).index_put((inside,), field.displacement(points[inside]))
    values = through_camera(random, points, clean) + dic_noise(random, smoothed=is_smoothed(seed))
    values += bad_patches(random, points, np.zeros(2))

    parts["cracks"] = [
        np.array([mouth, tip + random.uniform(-0.3, 0.3, 2)]) for mouth, tip in parts["cracks"]
    ]
    turn *= cmath.exp(1j * math.radians(random.uniform(-0.4, 0.4)))
    shift, stated = complex(*random.uniform(-0.3, 0.3, 2)), random.choice([0, 0.005]) * force
    start = complex(*parts["cracks"][0][1]) if shape == "crack from a cut" else complex(-half, SECTION)
    section = [_pair(shift + turn * end) for end in (start, complex(half, start.imag))]
    load = Load(force=force + stated * random.normal(), force_std=stated, section=section)
    given, data = (
        Specimen(**parts, thickness=thickness).placed(turn, shift),
        Measurement(points[inside], values[inside]),
    )
    return Coupon(given, load, data, Unknowns(symmetry=symmetry), truth, field, force)


def is_smoothed(seed: int) -> bool:
    """Whether the coupon of this seed has smoothed noise."""
    return seed // len(SHAPES) % 2 == 1


def drawing(random: np.random.Generator, shape: str, half: float) -> dict:
    """The keywords of a ``Specimen``: a strip along y, of that half width."""
    center, radius, depth = random.uniform(-2, 2, 2), random.uniform(2.5, 4.5), random.uniform(4, 8)
    hole, slant = {"center": center, "radius": radius}, random.uniform(-0.5, 0.5, 2)
    rays = [
        side * np.array([math.cos(angle), math.sin(angle)])
        for side, angle in zip((1, -1), slant, strict=True)
    ]
    notch = [[-half - 1, center[1] - 3], [depth - half, center[1]], [-half - 1, center[1] + 3]]
    features = {
        "hole": {"holes": [hole]},
        "notches": {
            "holes": [
                {"center": [x, y], "radius": radius + 1} for x, y in zip((-half, half), center, strict=True)
            ]
        },
        "edge crack": {
            "cracks": [[np.array([-half - 1, center[1]]), [-half - 1, center[1]] + (depth + 2) * rays[0]]]
        },
        "crack from a cut": {  # its mouth is out of view, as in a compact tension specimen
            "cracks": [[np.array([-half - 1, center[1]]), [-half - 1, center[1]] + (depth + 6) * rays[0]]],
            "window": {"rectangle": [radius - half - 1, -HALF_WINDOW, half + 2, HALF_WINDOW]},
        },
        "cracked hole": {
            "holes": [{"center": center / 2, "radius": 0.7 * radius}],
            "cracks": [[center / 2, center / 2 + (0.7 * radius + depth / 2) * ray] for ray in rays],
        },
        "inclusion": {"regions": [{"name": "insert", "center": center, "radius": radius + 2}]},
        "sharp notch": {"holes": [{"polygon": notch}, {"center": [half / 3, -center[1]], "radius": 2}]},
    }
    return {
        "outline": {"rectangle": [-half, -HALF_LENGTH, half, HALF_LENGTH]},
        "window": {"rectangle": [-half - 2, -HALF_WINDOW, half + 2, HALF_WINDOW]},
        "cracks": [],
        **features[shape],
    }


def pull(turn: complex, half: float, force: float, askew: float = 0.0) -> Load:
    """One end is clamped. The other takes the force, and ``askew`` times as much across."""
    low, high = ([_pair(turn * complex(x, y)) for x in (-half, half)] for y in (-HALF_LENGTH, HALF_LENGTH))
    return Load(
        edges=[EdgeLoad(low, displacement=[0, 0]), EdgeLoad(high, force=_pair(turn * force * (1j + askew)))]
    )


def random_materials(random: np.random.Generator, names: tuple[str, ...]) -> tuple[Materials, str]:
    """A metal, a lamina or any anisotropic solid, which the user fits in its own class or with none."""
    kind, modulus = random.integers(3), 10 ** random.uniform(3.5, 5.3)

    def one():
        soft = 1 / random.uniform(2, 14)
        lamina = orthotropic(1, soft, soft * random.uniform(0.3, 0.6), 0.3, angle_deg=random.uniform(0, 180))
        stiffness = [isotropic(1, random.uniform(0.2, 0.4)), lamina, random_stiffness(random)][kind]
        return modulus * stiffness / mean_modulus(stiffness)

    contrast = random.uniform(2, 5) ** random.choice([-1, 1])
    symmetry = ("isotropic", "orthotropic", "anisotropic")[kind if random.random() < 0.5 else 2]
    return Materials({name: one() * contrast**number for number, name in enumerate(names)}), symmetry


def _pair(point: complex) -> list[float]:
    return [point.real, point.imag]
