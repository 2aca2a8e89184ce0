"""Seeded laboratory tests of notches and cracks, in mm and MPa, with the flaws that every real one has."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from experiments.random_specimens import random_stiffness
from torchdmol import Domain, Load, Material, Measurement, Unknowns, solve
from torchdmol.forward.cell.solution import Solution
from torchdmol.model.stiffness import isotropic, mean_modulus

RADIUS, BODY_RADIUS = 17.0, 27.0
HALF_VIEW, STEP = 19.0, 0.38  # 100 × 100 subsets
NOISE, CAMERA_DISTANCE = 3e-4, 500.0
BLIND = 0.4  # no subset lies this close to a face
NARROWEST_DEG = 40


class Test(NamedTuple):
    """What the user has (the domain as read off a picture, the data, one known phase), and the truth."""

    domain: Domain
    data: Measurement
    unknowns: Unknowns
    truth: Material
    field: Solution | None
    label: str


def imperfect_test(seed: int) -> Test:
    """A test of two or three phases. Every third is an interface crack; odd seeds have smoothed noise."""
    random = np.random.default_rng([seed, 13])
    shape = ("interface crack", "crack", "notch")[seed % 3]
    ahead, half = random.uniform(-180, 180), 180 if "crack" in shape else random.uniform(115, 165)
    span, tip = np.array([ahead - half, ahead + half]), random.uniform(-50, 50, 2)
    count = 2 if shape == "interface crack" else int(random.integers(2, 4))
    widths = NARROWEST_DEG + (2 * half - count * NARROWEST_DEG) * random.dirichlet(np.full(count, 2.0))
    edges = [span[0], *([ahead] if shape == "interface crack" else span[0] + widths.cumsum()[:-1]), span[1]]
    truth, unknowns = random_phases(random, edges)
    body = Domain(BODY_RADIUS, center=tip, span_deg=span)
    field = solve(body, truth, _pull(random, math.radians(ahead)), order=8, elements=16)
    points = view(random, tip)
    inside = body.contains(points) & (body.face_distance(points) > BLIND)
    clean = torch.zeros_like(points).index_put((inside,), field.displacement(points[inside]))
    values = through_camera(random, points, clean) + dic_noise(random, smoothed=seed % 2 == 1)
    values += bad_patches(random, points, tip)
    turns = random.uniform(-2, 2, 1 if half == 180 else 2)
    guess = Domain(RADIUS, center=tip + _in_disc(random, 0.5), span_deg=span + turns)
    return Test(guess, Measurement(points[inside], values[inside]), unknowns, truth, field, shape)


def random_phases(random: np.random.Generator, edges: list[float]) -> tuple[Material, Unknowns]:
    """One phase is a known metal. The others are anisotropic, and neighbours differ by 1.6 to 5 times."""
    count, metal = len(edges) - 1, {"E": random.uniform(7e4, 2e5), "nu": random.uniform(0.28, 0.35)}
    logs = np.cumsum(random.choice([-1, 1], count) * random.uniform(math.log(1.6), math.log(5), count))
    known, modulus = int(random.integers(count)), float(mean_modulus(isotropic(metal["E"], metal["nu"])))
    stiffness = [random_stiffness(random) * modulus * math.exp(log - logs[known]) for log in logs]
    stiffness[known] = isotropic(metal["E"], metal["nu"])
    entry = {"at_deg": (edges[known] + edges[known + 1]) / 2, **metal}
    return Material(torch.stack(stiffness), edges), Unknowns(known=[entry])


def view(random: np.random.Generator, tip: np.ndarray) -> torch.Tensor:
    """The square grid ``(N, 2)`` of subsets, whose middle is up to 1.5 mm from the tip."""
    line = torch.arange(-HALF_VIEW + STEP / 2, HALF_VIEW, STEP, dtype=torch.float64)
    return torch.cartesian_prod(line, line) + torch.from_numpy(tip + _in_disc(random, 1.5))


def through_camera(random: np.random.Generator, points: torch.Tensor, displacement: torch.Tensor):
    """What a pinhole camera sees after a rigid motion in space. Its axis is up to 8 mm from the middle."""
    axis = points.mean(0).numpy() + _in_disc(random, 8.0)
    tilt, spin = np.radians(_in_disc(random, 0.2)), random.uniform(-0.005, 0.005)
    shift = [*random.uniform(-0.2, 0.2, 2), CAMERA_DISTANCE * random.uniform(-3e-4, 3e-4)]
    loaded = np.pad((points + displacement).numpy() - axis, ((0, 0), (0, 1)))
    moved = Rotation.from_rotvec([*tilt, spin]).apply(loaded) + shift
    return torch.from_numpy(axis + moved[:, :2] / (1 - moved[:, 2:] / CAMERA_DISTANCE)) - points


def dic_noise(random: np.random.Generator, *, smoothed: bool, width: float | None = None) -> torch.Tensor:
    """Normal noise on the grid of ``view``, smoothed over 0.7 to 2 steps or not at all, and 0.5% outliers."""
    side = round(2 * HALF_VIEW / STEP)
    noise = random.normal(size=(side + 20, side + 20, 2))
    if smoothed:
        width = width or random.uniform(0.7, 2)
        noise = gaussian_filter(noise, (width, width, 0), mode="wrap")
    noise = (noise / noise.std())[:side, :side].reshape(-1, 2)
    noise += 30 * random.normal(size=noise.shape) * (random.random((len(noise), 1)) < 0.005)
    return torch.from_numpy(NOISE * noise)


def bad_patches(random: np.random.Generator, points: torch.Tensor, tip: np.ndarray) -> torch.Tensor:
    """One to three patches, 1.2 to 3 mm wide, off by 4 to 400 times the noise: flat, domed or scrambled."""
    errors = np.zeros(points.shape)
    for _ in range(random.integers(1, 4)):
        distance = np.hypot(*(points.numpy() - tip - _in_disc(random, RADIUS)).T) / random.uniform(0.6, 1.5)
        size, angle = NOISE * 4 * 100 ** random.random(), random.uniform(0, math.tau)
        profiles = [
            np.ones_like(distance),
            np.cos(distance * math.pi / 2) ** 2,
            random.normal(size=len(distance)),
        ]
        profile = profiles[random.integers(3)] * (distance < 1)
        errors += size * profile[:, None] * [math.cos(angle), math.sin(angle)]
    return torch.from_numpy(errors)


def _pull(random: np.random.Generator, ahead: float) -> Load:
    """The faces open by about 0.1 mm at the rim, with some sliding, stretch and bending."""
    turn, (along, across) = f"(phi - {ahead})", 0.012 * random.normal(size=(2, 4))
    waves = f"{{}}*cos({turn}) + {{}}*sin({turn}) + {{}}*sin({turn}/2) + {{}}*cos(3*{turn}/2)"
    forward = f"0.03*cos({turn}/2) + {waves.format(*along)}"
    sideways = f"{random.uniform(0.04, 0.08)}*sin({turn}/2) + {waves.format(*across)}"
    cos, sin = math.cos(ahead), math.sin(ahead)
    return Load([f"{cos}*({forward}) - {sin}*({sideways})", f"{sin}*({forward}) + {cos}*({sideways})"])


def _in_disc(random: np.random.Generator, radius: float) -> np.ndarray:
    angle = random.uniform(0, math.tau)
    return radius * math.sqrt(random.random()) * np.array([math.cos(angle), math.sin(angle)])
