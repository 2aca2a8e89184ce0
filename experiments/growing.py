"""Seeded cracks to find, fields with none, and a crack that grows and turns, in mm, N and MPa."""

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from experiments.coupons import coupon_test, pull
from experiments.imperfect import (
    BLIND,
    BODY_RADIUS,
    HALF_VIEW,
    STEP,
    bad_patches,
    dic_noise,
    through_camera,
    view,
)
from experiments.random_specimens import random_stiffness
from torchdmol import Domain, Load, Material, Measurement, Specimen, fracture_parameters, solve
from torchdmol.forward.fracture import SingularPoint
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.stiffness import isotropic

ALUMINIUM = Material(isotropic(72000.0, 0.33))
CRACKS = ("opening", "mixed", "sliding", "anisotropic", "two-phase")
NO_CRACKS = ("noise", "uniform", "bending", "patch", "hole", "notches", "inclusion")
HALF_WIDTH, STRESS = 22.0, 70.0


class Sought(NamedTuple):
    """A field in units of ``unit`` mm, with its true tip and direction."""

    data: Measurement
    tip: complex
    direction_deg: float
    unit: float
    label: str


class Stage(NamedTuple):
    """One step of a growing crack: its field, and the true drawing and tip."""

    data: Measurement
    specimen: Specimen
    truth: SingularPoint


def random_crack(seed: int) -> Sought:
    """A crack of each kind in turn, with scattered or gridded points, missing or interpolated at faces."""
    random = np.random.default_rng([seed, 19])
    kind, ahead = CRACKS[seed % len(CRACKS)], random.uniform(-math.pi, math.pi)
    span, way = np.degrees([ahead - math.pi, ahead + math.pi]), cmath.exp(1j * ahead)
    material = Material(7e4 * random_stiffness(random)) if kind == "anisotropic" else ALUMINIUM
    if kind == "two-phase":
        stiffness = torch.stack([ALUMINIUM.stiffness[0], 3e4 * random_stiffness(random)])
        material = Material(stiffness, [span[0], span.mean(), span[1]])
    mix = {"opening": 0.0, "sliding": math.pi / 2}.get(kind, random.uniform(-1, 1))
    jump, strain = (
        0.06 * 10 ** random.uniform(-0.7, 0) * 1j * way * cmath.exp(1j * mix),
        random.normal(size=4),
    )
    formulas = [
        f"{part}*sin((phi - {ahead})/2) + {2e-4 * along}*x + {2e-4 * across}*y"
        for part, (along, across) in zip((jump.real, jump.imag), strain.reshape(2, 2), strict=True)
    ]
    field = solve(Domain(1.6 * BODY_RADIUS, span_deg=span), material, Load(formulas), order=6, elements=12)
    scattered, middle = random.random() < 0.3, random.uniform(-8, 8, 2)
    points = view(random, middle)
    points += scattered * torch.from_numpy(random.uniform(-STEP, STEP, points.shape))
    local, band = as_complex(points.numpy()) / way, random.uniform(0.05, 1.2)
    near, clean = (local.real < 0) & (np.abs(local.imag) < band), field.displacement(points)
    upper, lower = (
        field.displacement(as_pairs(way * (local[near].real + y))) for y in (1j * band, -1j * band)
    )
    clean[near] = torch.lerp(lower, upper, torch.from_numpy(local[near].imag / band + 1)[:, None] / 2)
    values = _measured(random, points, clean, middle, smoothed=not scattered and random.random() < 0.5)
    kept, unit = ~near | (random.random() < 0.4), 10 ** random.uniform(-2, 3)
    origin = random.uniform(-100, 100, 2)
    data = Measurement((points[kept] + torch.from_numpy(origin)) / unit, values[kept] / unit)
    return Sought(data, complex(*origin) / unit, math.degrees(ahead), unit, kind)


def no_crack(seed: int) -> tuple[Measurement, str]:
    """A field and its kind. All but ``noise`` have bad patches, and ``patch`` has nothing else."""
    random = np.random.default_rng([seed, 23])
    kind, smoothed = NO_CRACKS[seed % len(NO_CRACKS)], random.random() < 0.5
    if kind in ("hole", "notches", "inclusion"):
        return coupon_test(6 * seed + {"hole": 0, "notches": 1, "inclusion": 4}[kind]).data, kind
    points, turn = view(random, np.zeros(2)), cmath.exp(1j * random.uniform(0, math.tau))
    if kind == "noise":
        return Measurement(points, dic_noise(random, smoothed=smoothed)), kind
    z = as_complex(points.numpy()) / turn
    fields = {
        "uniform": z.real - 0.3j * z.imag,
        "bending": (z.real * z.imag - 0.5j * (z.real**2 + 0.3 * z.imag**2)) / HALF_VIEW,
        "patch": 0 * z,
    }
    clean = torch.from_numpy(as_pairs(3e-3 * turn * fields[kind]))
    return Measurement(points, _measured(random, points, clean, np.zeros(2), smoothed=smoothed)), kind


def growing_crack(seed: int, steps: int = 30, *, turn_deg: float | None = None) -> Iterator[Stage]:
    """An edge crack in a strip that lies any way in the picture. Odd seeds have smoothed noise.

    In 30 steps it grows by 12 mm, ever faster, and turns by 25° to 45° unless ``turn_deg`` says otherwise.
    """
    random = np.random.default_rng([seed, 29])
    placed = cmath.exp(1j * random.uniform(0, math.tau))
    bend = random.choice([-1, 1]) * random.uniform(25, 45) if turn_deg is None else turn_deg
    advances = np.linspace(0.25, 0.55, 30)
    headings = np.radians(bend) * (np.cumsum(advances) / advances.sum() - 0.3)
    tips = -5 + np.r_[0, np.cumsum(advances * np.exp(1j * headings))]
    mouth = tips[0] - (HALF_WIDTH - 2) * cmath.exp(1j * headings[0])
    points = view(random, np.zeros(2))
    for step in range(steps):
        strip = Specimen(
            {"rectangle": [-HALF_WIDTH, -40, HALF_WIDTH, 40]},
            cracks=[as_pairs(np.r_[mouth, tips[: step + 1]])],
            window={"center": [0, 0], "radius": 0.9 * HALF_VIEW},
            thickness=1,
        ).placed(placed, 0)
        load = pull(placed, HALF_WIDTH, 2 * HALF_WIDTH * STRESS * (1 - step / 60))
        field = solve(strip.whole(), ALUMINIUM, load, order=5, elements=60)
        inside = usable_in(strip.whole(), points, exclude_faces=BLIND)
        clean = torch.zeros_like(points).index_put((inside,), field.displacement(points[inside]))
        values = _measured(random, points, clean, np.zeros(2), smoothed=seed % 2 == 1)
        yield Stage(Measurement(points[inside], values[inside]), strip, fracture_parameters(field)[0])


def _measured(
    random: np.random.Generator,
    points: torch.Tensor,
    clean: torch.Tensor,
    middle: np.ndarray,
    *,
    smoothed: bool,
) -> torch.Tensor:
    values = through_camera(random, points, clean) + dic_noise(random, smoothed=smoothed)
    return values + bad_patches(random, points, middle)
