"""Seeded standard tests as a laboratory has them, in mm, N and MPa, with fields from scikit-fem.

Each has random sizes and a random material, and lies at any place and angle before one camera.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import shapely
import torch
from shapely.affinity import rotate, translate

from experiments import rigs
from experiments.imperfect import through_camera
from experiments.workshop import PADDING, THERMAL_STRAIN, TOLERANCE, Grid
from torchdmol.model.stiffness import isotropic, orthotropic

VARIANTS = {
    "tension": ("hole", "crack", "plain"),
    "bend": ("three points", "four points", "three points, crack", "four points, crack"),
    "compact_tension": ("crack",),
    "iosipescu": ("notches",),
    "disc": ("solid", "ring"),
    "cruciform": ("hole", "solid"),
}
PLAIN = ("plain", "three points", "four points")  # whose field cannot tell a lamina's constants
POINTS = 2500
BIAXIAL_PATH = np.array([[1, 0.15], [1, 0.7], [0.25, 0.7]])


class Step(NamedTuple):
    """The load cells' readings, by the name of their column, and the measured displacement ``(P, 2)``."""

    forces: dict[str, float]
    displacement: np.ndarray


class Truth(NamedTuple):
    """The stiffness ``(6,)`` in the data's axes, the sizes as made, and the placement.

    Attributes:
        at, turn_deg: The point z of the axes of ``rigs`` lies at ``at`` + z exp(i turn) in the data.
        period_deg: The smallest turn that leaves the test as it is.
        slides: The direction in the specimen's axes, 1 or 1j, along which a shift changes nothing; or 0.
    """

    stiffness: np.ndarray
    sizes: dict[str, float]
    at: tuple[float, float]
    turn_deg: float
    period_deg: float
    slides: complex

    def misplacement(self, at, turn_deg: float) -> tuple[float, float]:
        """How far a placement is off, in mm and in degrees, up to the test's symmetries."""
        shift = (complex(*at) - complex(*self.at)) / cmath.rect(1, math.radians(self.turn_deg))
        distance = abs((shift / self.slides).imag if self.slides else shift)
        return distance, abs(math.remainder(turn_deg - self.turn_deg, self.period_deg))


class StandardTest(NamedTuple):
    """What the user has: the drawn ``sizes``, the ``points (P, 2)``, the steps, the class of material."""

    name: str
    variant: str
    sizes: dict[str, float]
    points: np.ndarray
    steps: list[Step]
    symmetry: str
    truth: Truth


def standard_test(name: str, seed: int) -> StandardTest:
    """A random test of a kind in ``VARIANTS``. Seeds cycle through its variants."""
    variant = VARIANTS[name][seed % len(VARIANTS[name])]
    random, workshop, camera = np.random.default_rng([seed, 23, list(VARIANTS).index(name)]).spawn(3)
    sizes, view = _random_design(random, name, variant)
    made = {key: size + workshop.normal(0, TOLERANCE) for key, size in sizes.items()}
    undrawn = {"hand": workshop.choice([-1, 1])} if name == "iosipescu" else {}
    if variant in ("hole", "ring"):
        undrawn["hole_at"] = complex(*workshop.normal(0, TOLERANCE, 2))
    rig = getattr(rigs, name)(**made, **undrawn)

    turn_deg, at, thickness = random.uniform(-180, 180), random.uniform(-100, 100, 2), random.uniform(2, 6)
    is_lamina = variant not in PLAIN and random.random() < 0.6
    stiffness, in_data_axes = _random_stiffness(random, is_lamina, turn_deg)
    plate, nodal = rig.solve(stiffness)

    frame = rotate(view, turn_deg, (0, 0))
    frame = frame.envelope if camera.random() < 0.5 else frame  # the whole image, or an area of interest
    sheet, hidden = (rotate(part, turn_deg, (0, 0)) for part in (rig.sheet, rig.hidden))
    grid = _random_grid(camera, sheet, frame - hidden)
    cos, sin = math.cos(math.radians(turn_deg)), math.sin(math.radians(turn_deg))
    turn = np.array([[cos, -sin], [sin, cos]])
    sampling, points = plate.sampling(grid.points @ turn), grid.points + at

    path = BIAXIAL_PATH * random.uniform(0.8, 1.2, (3, 2)) if name == "cruciform" else np.ones((1, 1))
    columns = ["force x", "force y"][:: 1 if abs(cos) > abs(sin) else -1] if path.size > 1 else ["force"]
    fields = np.tensordot(path, nodal, 1)
    in_view = shapely.contains_xy(view, *plate.places)
    strain = max(_typical_strain(plate, field, in_view) for field in fields)
    scale, steps = random.uniform(1.5e-3, 3e-3) / strain, []
    thermal = random.normal(0, THERMAL_STRAIN) * grid.points
    for forces, field in zip(scale * thickness * path, scale * fields, strict=True):
        clean = torch.from_numpy(sampling @ field.T @ turn.T + thermal)
        seen = through_camera(camera, torch.from_numpy(points), clean).numpy() + grid.noise(camera)
        steps.append(Step(dict(sorted(zip(columns, forces.tolist(), strict=True))), seen))

    period = 90 if name == "cruciform" else 360 if "crack" in variant or variant == "three points" else 180
    slides = {"plain": 1j, "four points": 1}.get(variant, 0)
    truth = Truth(in_data_axes, made, tuple(at.tolist()), turn_deg, period, slides)
    symmetry = "anisotropic" if is_lamina else "isotropic"
    return StandardTest(name, variant, sizes | {"thickness": thickness}, points, steps, symmetry, truth)


def _random_design(random: np.random.Generator, name: str, variant: str) -> tuple[dict, shapely.Polygon]:
    """The drawn sizes, and the rectangle that the camera is aimed at, a little off its centre."""
    size = random.uniform(*{"tension": (20, 36), "bend": (12, 30), "iosipescu": (16, 24)}.get(name, (30, 60)))

    def share(low, high):
        return size * random.uniform(low, high)

    if name == "tension":
        sizes, half = {"width": size}, (size, share(0.8, 1.3))
    elif name == "bend":
        span = 4 * size if variant == "three points, crack" else share(4, 7)
        sizes, half = {"depth": size, "span": span}, (span * random.uniform(0.25, 0.55), size)
        if "four" in variant:
            sizes["inner_span"] = span * random.choice([1 / 3, 1 / 2]).item()
            half = (sizes["inner_span"] * random.uniform(0.4, 0.8), size)
    elif name == "compact_tension":
        left = share(0.15, 0.22) if random.random() < 0.6 else -size
        return {"width": size, "crack_length": share(0.45, 0.6)}, shapely.box(left, -size, 1.1 * size, size)
    elif name == "iosipescu":
        sizes = {"width": size, "ligament": share(0.55, 0.65), "root_radius": share(0.05, 0.09)}
        half = (share(0.5, 1), size)
    elif name == "disc":
        sizes, half = (
            {"diameter": size} | ({"bore": share(0.2, 0.5)} if variant == "ring" else {}),
            [size] * 2,
        )
    else:
        sizes, half = {"width": size, "fillet": share(0.12, 0.35)}, [share(1.05, 1.4)] * 2
    if variant == "hole":
        sizes["hole_diameter"] = share(0.2, 0.4)
    if "crack" in variant:
        sizes["crack_length"] = share(0.25, 0.55)
    offset = size * random.uniform(-0.1, 0.1, 2)
    return sizes, translate(shapely.box(-half[0], -half[1], *half), *offset)


def _random_stiffness(random: np.random.Generator, is_lamina: bool, turn_deg: float) -> list[np.ndarray]:
    """The coefficients ``(6,)`` in the specimen's axes, and in the data's."""
    modulus = 10 ** random.uniform(3.5, 5.3)
    if not is_lamina:
        return [isotropic(modulus, random.uniform(0.2, 0.4)).numpy()] * 2
    across, fibres = modulus / random.uniform(2, 12), random.uniform(0, 180)
    constants = modulus, across, across * random.uniform(0.3, 0.6), random.uniform(0.25, 0.35)
    return [orthotropic(*constants, angle_deg=fibres + turn).numpy() for turn in (0, turn_deg)]


def _typical_strain(plate: rigs.Plate, nodal: np.ndarray, in_view: np.ndarray) -> float:
    """The norm of the strain that a tenth of the area in view exceeds."""
    strain = np.linalg.norm(plate.stress([1, 1, 0.5, 0, 0, 0], nodal), axis=(0, 1))[in_view]
    order = strain.argsort()
    area = plate.basis.dx[in_view][order].cumsum()
    return float(np.interp(0.9 * area[-1], area, strain[order]))


def _random_grid(random: np.random.Generator, sheet: shapely.Polygon, frame: shapely.Geometry) -> Grid:
    """About ``POINTS`` points, without a band of 1 to 2 steps along each edge, and noisier beside that."""
    sheet = sheet.simplify(1e-3)
    step = math.sqrt(0.85 * (sheet & frame).area / POINTS)
    low, high = np.reshape((sheet & frame).bounds, (2, 2))
    starts = low - (PADDING + random.random(2)) * step
    lines = [np.arange(start, end + PADDING * step, step) for start, end in zip(starts, high, strict=True)]
    everywhere, band = np.stack(np.meshgrid(*lines, indexing="ij"), -1), random.uniform(1, 2) * step
    kept = shapely.contains_xy(sheet.buffer(-band) & frame, everywhere[..., 0], everywhere[..., 1])
    points = everywhere[kept]
    steps_inside = (shapely.distance(sheet.boundary, shapely.points(points)) - band) / step
    strength = 1 + random.uniform(0.5, 1.5) * np.exp(-((steps_inside / 2) ** 2))
    level = random.uniform(3e-4, 6e-4) * step  # 0.005 to 0.01 pixels, at a step of 16
    return Grid(kept, points, level * np.outer(strength, [1, 1]), level, random.uniform(0.7, 1.5))
