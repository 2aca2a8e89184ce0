"""Seeded tests of coupons made to a workshop's tolerances, in mm, N and MPa, with fields from scikit-fem.

A strip lies along x or y. "Along" is that coordinate, and "across" is the other. The geometry, the material,
the camera, the noise and the flaw each have their own random stream, so a flaw leaves the rest as it was.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import shapely
import torch
from scipy.ndimage import gaussian_filter

from experiments.coupons import random_materials
from experiments.imperfect import through_camera
from experiments.skfem_coupon import Strip, build_mesh, polygon_of
from torchdmol import Load, Materials, Measurement, Specimen, Unknowns
from torchdmol.model.stiffness import directional_modulus, principal_angle, rotate

SHAPES = ("central hole", "off-centre hole", "notches", "two holes", "waist", "slot")
FLAWS = (
    *("radius", "hole place", "width", "temperature", "dilation"),
    *("oval hole", "soft flanks", "soft patch", "taper", "undrawn hole", "lens", "finite strain"),
)
SHAPES_WITH = {
    "radius": SHAPES[:4],
    "hole place": (*SHAPES[:4], "slot"),
    "oval hole": ("central hole", "off-centre hole", "two holes"),
}
TOLERANCE, THERMAL_STRAIN, DILATION = 0.05, 1e-5, 1e-3  # one standard deviation of each
SIDES_ACROSS = 12  # of the largest triangles
PADDING = 10  # grid steps round the window, so that the noise's filter does not wrap into it
END_LOAD_DEGREE = 5


class WorkshopTest(NamedTuple):
    """What the user has (the drawing, the load, the data, the class of material), and the truth.

    Attributes:
        sizes: The true sizes less the drawn ones, such as ``"width"`` and ``"hole 1 across"``.
        trace: The part of the flaw that no fit could mimic, in standard deviations of the noise: its
            matched-filter score. It is 0 with no flaw.
    """

    specimen: Specimen
    load: Load
    data: Measurement
    unknowns: Unknowns
    truth: Materials
    shape: str
    sizes: dict[str, float]
    trace: float


class Design(NamedTuple):
    """A strip's drawn ``sizes``, which have tolerances, and the ``exact`` numbers that complete its shape."""

    shape: str
    axis: int
    half_window: float
    sizes: dict[str, float]
    exact: dict[str, float]

    def xy(self, across: float, along: float) -> list[float]:
        """The point's x and y."""
        return [across, along] if self.axis else [along, across]

    @property
    def window(self) -> list[float]:
        """The rectangle x0, y0, x1, y1. Each end of the strip is one width beyond it."""
        half = self.sizes["width"] / 2 + 2
        return self.xy(-half, -self.half_window) + self.xy(half, self.half_window)

    def drawing(self, errors: dict[str, float] | None = None) -> tuple[dict, list[dict]]:
        """The outline and the holes, with ``errors`` added to the sizes."""
        size = {name: value + (errors or {}).get(name, 0) for name, value in self.sizes.items()}
        half, end = size["width"] / 2, self.half_window + self.sizes["width"]
        edge = [(half, -end), (half, end)]
        if self.shape == "waist":
            waist, near, far = size["waist width"] / 2, self.exact["waist end"], self.exact["shoulder end"]
            edge[1:1] = [(half, -far), (waist, -near), (waist, near), (half, far)]
        radii = (size[name] for name in size if name.startswith("fillet"))
        outline = [
            self.xy(side * across, side * along) + ([next(radii)] if abs(along) < end else [])
            for side in (1, -1)
            for across, along in edge
        ]
        holes = [
            {
                "center": self.xy(size[f"{name} across"], size[f"{name} along"]),
                "radius": size[f"{name} radius"],
            }
            for name in ("hole 1", "hole 2", "notch 1", "notch 2")
            if f"{name} radius" in size
        ]
        if self.shape == "slot":
            center, turn = (
                complex(size["slot across"], size["slot along"]),
                cmath.rect(1, self.exact["angle"]),
            )
            box = complex(size["slot length"], size["slot width"]) / 2
            corners = [center + turn * z for z in (box, -box.conjugate(), -box, box.conjugate())]
            holes.append({"polygon": [[*self.xy(z.real, z.imag), next(radii)] for z in corners]})
        return {"polygon": outline}, holes

    def sheet(self, errors: dict[str, float]) -> shapely.Polygon:
        """The material of a strip with those errors."""
        outline, holes = self.drawing(errors)
        return polygon_of(outline) - shapely.union_all([shapely.Polygon(), *map(polygon_of, holes)])


class Pulled(NamedTuple):
    """A strip under load: its material, its finite elements and their displacement."""

    sheet: shapely.Polygon
    strip: Strip
    nodal: np.ndarray

    def at(self, points: np.ndarray) -> np.ndarray:
        """The displacement ``(P, 2)``."""
        return self.strip.sampling(points) @ self.nodal.T


class Grid(NamedTuple):
    """The ``kept (I, J)`` ``points (P, 2)`` of a grid, with the noise's deviation ``(P, 2)`` at each.

    The noise is ``level`` away from edges and poor pattern, and is smoothed over ``blur`` steps.
    """

    kept: np.ndarray
    points: np.ndarray
    deviation: np.ndarray
    level: float
    blur: float

    def smoothed(self, image: np.ndarray) -> np.ndarray:
        """An ``image (I, J, 2)`` after the filter, which is symmetric and keeps white noise's variance."""
        gain = np.sum(gaussian_filter(np.eye(1, 41, 20)[0], self.blur) ** 2)
        return gaussian_filter(image, (self.blur, self.blur, 0), mode="wrap") / gain

    def noise(self, random: np.random.Generator) -> np.ndarray:
        """One draw ``(P, 2)``, with 0.5% outliers of 30 times the level."""
        white, wild = random.normal(size=(2, *self.kept.shape, 2))
        wild *= 30 * self.level * (random.random((*self.kept.shape, 1)) < 0.005)
        return self.deviation * self.smoothed(white)[self.kept] + wild[self.kept]

    def score(self, signal: np.ndarray) -> float:
        """rᵀr / √(rᵀ C r) for a ``signal (P, 2)`` r, with C the covariance of the smoothed noise."""
        image = np.zeros((*self.kept.shape, 2))
        image[self.kept] = self.deviation * signal
        return float(np.sum(signal**2) / np.linalg.norm(self.smoothed(image))) if signal.any() else 0.0


def workshop_test(seed: int, flaw: str | None = None) -> WorkshopTest:
    """A coupon of each shape in turn. A ``flaw`` of ``FLAWS`` changes the shape only if it cannot apply."""
    if flaw not in (None, *FLAWS):
        raise ValueError(f"The flaw must be None or one of {FLAWS}; got {flaw!r}.")
    random, geometry, camera, pattern, flaws = np.random.default_rng([seed, 19]).spawn(5)
    shape, suitable = SHAPES[seed % len(SHAPES)], SHAPES_WITH.get(flaw, SHAPES)
    shape = shape if shape in suitable else suitable[seed // len(SHAPES) % len(suitable)]
    design = random_design(geometry, shape)
    errors = {name: geometry.normal(0, TOLERANCE) for name in design.sizes}
    truth, symmetry = random_materials(random, ("base",))
    stiffness, width, thickness = truth["base"].numpy(), design.sizes["width"], random.uniform(1, 4)
    strain, thermal = random.uniform(1e-3, 3e-3), random.normal(0, THERMAL_STRAIN)
    if flaw == "finite strain":
        strain *= 10
    modulus = float(directional_modulus(truth["base"], 90 * design.axis))
    pull = strain * modulus * design.sizes.get("waist width", width)  # per unit thickness
    force = pull * np.array(design.xy(math.tan(math.radians(random.uniform(-2, 2))), 1))
    sound = real = _pulled(design, design.sheet(errors), stiffness, force)

    gross = flaws.uniform(3, 10) * _sign(flaws)  # in standard deviations
    if flaw in ("radius", "hole place", "width"):
        endings = {"radius": "radius", "hole place": ("across", "along")}.get(flaw)
        narrowest = "waist width" if shape == "waist" else "width"
        names = [name for name in errors if name.endswith(endings)] if endings else [narrowest]
        errors[names[flaws.integers(len(names))]] = gross * TOLERANCE
        real = _pulled(design, design.sheet(errors), stiffness, force)
    elif flaw:
        real = _flawed(flaws, flaw, design, sound, stiffness, force)

    grid = _random_grid(pattern, design, real.sheet)
    points = grid.points
    clean = real.at(points) + (gross * THERMAL_STRAIN if flaw == "temperature" else thermal) * points
    if flaw == "dilation":
        clean += gross * DILATION * (points + clean)
    if flaw == "lens":
        cubic = points * np.sum(points**2, 1, keepdims=True)
        clean += _sign(flaws) * flaws.uniform(1, 4) * grid.level * cubic / np.hypot(*cubic.T).max()
    seen = through_camera(camera, torch.from_numpy(points), torch.from_numpy(clean)).numpy()
    trace = _trace(design, sound, truth["base"], symmetry, grid, clean, seen) if flaw else 0.0

    turn = cmath.rect(1, math.radians(random.uniform(-0.4, 0.4)))
    shift = cmath.rect(0.3 * math.sqrt(random.random()), random.uniform(0, math.tau))
    outline, holes = design.drawing()
    drawn = Specimen(outline, holes=holes, window={"rectangle": design.window}, thickness=thickness)
    ends = [turn * complex(*design.xy(x, 0.92 * design.half_window)) + shift for x in (-width / 2, width / 2)]
    load = Load(force=pull * thickness, section=[[end.real, end.imag] for end in ends])
    data = Measurement(torch.from_numpy(points), torch.from_numpy(seen + grid.noise(pattern)), unit="mm")
    return WorkshopTest(
        drawn.placed(turn, shift), load, data, Unknowns(symmetry=symmetry), truth, shape, errors, trace
    )


def random_design(random: np.random.Generator, shape: str) -> Design:
    """A strip 20 to 36 wide, with a window 1.6 to 2 widths long."""
    width, axis, side = random.uniform(20, 36), int(random.integers(2)), _sign(random)

    def share(low, high):
        return width * random.uniform(low, high)

    def circle(name, across, along, radius):
        return {f"{name} across": across, f"{name} along": along, f"{name} radius": radius}

    half_window, sizes, exact = share(0.8, 1), {"width": width}, {}
    if shape == "central hole":
        sizes |= circle("hole 1", 0.0, 0.0, share(0.1, 0.2))
    elif shape == "off-centre hole":
        sizes |= circle("hole 1", side * share(0.08, 0.2), share(-0.1, 0.1), share(0.09, 0.16))
    elif shape == "notches":
        radius, stagger = share(0.12, 0.22), share(-0.1, 0.1)
        sizes |= circle("notch 1", -width / 2, -stagger, radius) | circle(
            "notch 2", width / 2, stagger, radius
        )
    elif shape == "two holes":
        for name, sign in (("hole 1", -1), ("hole 2", 1)):
            sizes |= circle(name, sign * side * share(0.05, 0.22), sign * share(0.2, 0.3), share(0.08, 0.13))
    elif shape == "waist":
        depth, near, inner, outer = share(0.15, 0.25), share(0.15, 0.25), share(0.15, 0.3), share(0.05, 0.1)
        exact = {
            "waist end": near,
            "shoulder end": near + depth / math.tan(math.radians(random.uniform(30, 45))),
        }
        sizes["waist width"] = width - 2 * depth
        sizes |= {f"fillet {k} radius": r for k, r in enumerate([outer, inner, inner, outer] * 2, 1)}
    else:
        breadth, exact = random.uniform(4, 6), {"angle": random.uniform(0, math.pi)}
        sizes |= {"slot across": share(-0.05, 0.05), "slot along": share(-0.05, 0.05)}
        sizes |= {"slot length": share(0.35, 0.5), "slot width": breadth}
        sizes |= dict.fromkeys(
            (f"fillet {k} radius" for k in range(1, 5)), breadth * random.uniform(0.25, 0.4)
        )
    return Design(shape, axis, half_window, sizes, exact)


def _pulled(design: Design, sheet: shapely.Polygon, stiffness, force) -> Pulled:
    strip = _meshed(design, sheet)
    return Pulled(sheet, strip, strip.solve(stiffness, force))


def _meshed(design: Design, sheet: shapely.Polygon, inner=()) -> Strip:
    return Strip(build_mesh(sheet, design.sizes["width"] / SIDES_ACROSS, inner=inner), design.axis)


def _flawed(
    random: np.random.Generator, flaw: str, design: Design, sound: Pulled, stiffness, force
) -> Pulled:
    """The strip with a flaw that no drawing shows. One that is not in its mechanics leaves it ``sound``."""
    sheet, strip, factor = sound.sheet, sound.strip, 1.0
    if flaw == "oval hole":  # of the same area, with axes that differ by 2 to 10%
        _, first, *others = shapely.get_rings(sheet)
        center, turn = complex(*first.centroid.coords[0]), cmath.rect(1, random.uniform(0, math.pi))
        z, stretch = (np.array(first.coords) @ [1, 1j] - center) / turn, random.uniform(1.02, 1.1) ** 0.5
        z = center + turn * (z.real * stretch + 1j * z.imag / stretch)
        sheet = shapely.Polygon(sheet.exterior, [np.c_[z.real, z.imag], *others])
        strip = _meshed(design, sheet)
    elif flaw == "undrawn hole":
        radius = random.uniform(0.5, 1.5)
        sheet -= polygon_of({"center": _random_place(random, design, sheet, radius + 2), "radius": radius})
        strip = _meshed(design, sheet)
    elif flaw == "soft patch":  # the modulus changes over about half a millimetre
        radius, angles = random.uniform(1.5, 4), np.linspace(0, math.tau, 60, endpoint=False)
        center = _random_place(random, design, sheet, radius + 0.5)
        strip = _meshed(design, sheet, center + radius * np.c_[np.cos(angles), np.sin(angles)])
        distance = np.hypot(*(strip.places - center[:, None, None]))
        factor = 1 - random.uniform(0.15, 0.5) * (1 - np.tanh((distance - radius) / 0.25)) / 2
    elif flaw == "soft flanks":  # the loss sets in at half of the window's peak von Mises stress
        (xx, xy), (_, yy) = strip.stress(stiffness, sound.nodal)
        mises = np.sqrt(xx**2 - xx * yy + yy**2 + 3 * xy**2)
        excess = np.clip(
            2 * mises / mises[abs(strip.places[design.axis]) < design.half_window].max() - 1, 0, 1
        )
        factor = 1 - random.uniform(0.1, 0.5) * excess**2 * (3 - 2 * excess)
    elif flaw == "taper":
        extents, direction = design.xy(design.sizes["width"], 2 * design.half_window), random.integers(2)
        factor = 1 + _sign(random) * random.uniform(0.02, 0.08) * strip.places[direction] / extents[direction]
    elif flaw != "finite strain":
        return sound
    return Pulled(sheet, strip, strip.solve(stiffness, force, factor=factor, finite=flaw == "finite strain"))


def _random_place(random: np.random.Generator, design: Design, sheet: shapely.Polygon, clearance: float):
    """A point of the window's material that is so far from its edges."""
    room = (sheet & shapely.box(*design.window)).simplify(1e-3).buffer(-clearance)
    places = random.uniform(room.bounds[:2], room.bounds[2:], (2000, 2))
    return places[shapely.contains_xy(room, *places.T)][0]


def _random_grid(random: np.random.Generator, design: Design, sheet: shapely.Polygon) -> Grid:
    """4,000 to 9,000 points in the window, at least one step from the free edges."""
    window, sheet, width = shapely.box(*design.window), sheet.simplify(1e-3), design.sizes["width"]
    step = math.sqrt((design.sheet({}) & window).area / random.uniform(4600, 9000))
    counts, offsets = np.ceil(np.array(design.window[2:]) / step) + PADDING, random.random(2)
    lines = [
        step * (np.arange(-count, count) + offset) for count, offset in zip(counts, offsets, strict=True)
    ]
    everywhere = np.stack(np.meshgrid(*lines, indexing="ij"), -1)
    kept = shapely.contains_xy(sheet.buffer(-step) & window, everywhere[..., 0], everywhere[..., 1])
    points = everywhere[kept]
    steps_inside = shapely.distance(sheet.boundary, shapely.points(points)) / step - 1
    strength = 1 + random.uniform(0.5, 2) * np.exp(-((steps_inside / random.uniform(2, 4)) ** 2))
    center, reach = (
        random.uniform(design.window[:2], design.window[2:]) * 0.8,
        width * random.uniform(0.3, 0.6),
    )
    poor = random.uniform(0.3, 1) * (random.random() < 0.5)
    strength *= 1 + poor * np.exp(-np.sum((points - center) ** 2, 1) / reach**2)
    level, ratio = random.uniform(2e-4, 5e-4), 1.6 ** random.uniform(-1, 1)
    return Grid(
        kept, points, level * np.outer(strength, [ratio**0.5, ratio**-0.5]), level, random.uniform(0.7, 2)
    )


def _trace(design: Design, sound: Pulled, stiffness, symmetry: str, grid: Grid, clean, seen) -> float:
    """The score of the ``clean`` field less the ``sound`` one, after least squares has removed what it can.

    That is a change of stiffness within its class, of the loads outside the window, and of the camera's
    motion. A tilt t about an axis a adds (t·x)(x − a), and t is read from what the camera has ``seen``.
    """
    shared = shapely.contains_xy(sound.sheet.simplify(1e-3).buffer(-0.05), *grid.points.T)
    points, strip = grid.points[shared], sound.strip
    motions = [np.tile(unit, (len(points), 1)) for unit in np.eye(2)]
    motions += [points @ [[0, 1], [-1, 0]], points, points * points[:, :1], points * points[:, 1:]]
    strains = [points * [1, -1], points[:, ::-1]]
    tilt = _least_squares(motions + strains, (seen - clean)[shared])[0][4:6]
    motions += [np.outer(points @ tilt, unit) for unit in np.eye(2)]
    changes, sampling = _class_directions(stiffness, symmetry), strip.sampling(points)
    fields = strip.sensitivities(stiffness, sound.nodal, changes, _end_loads(design, strip))
    left = np.zeros_like(clean)
    difference = clean[shared] - sampling @ sound.nodal.T
    left[shared] = _least_squares(motions + [sampling @ field.T for field in fields], difference)[1]
    return grid.score(left)


def _class_directions(stiffness: torch.Tensor, symmetry: str) -> np.ndarray:
    """Changes of the six coefficients that span the class's tangent space."""
    if symmetry == "orthotropic":
        along_axes = rotate(torch.eye(6, dtype=stiffness.dtype)[:4], principal_angle(stiffness))
        return np.vstack([along_axes, rotate(stiffness, 0.01) - rotate(stiffness, -0.01)])
    return np.array([[1, 1, 0, 1, 0, 0], [1, 1, 1, -1, 0, 0]]) if symmetry == "isotropic" else np.eye(6)


def _end_loads(design: Design, strip: Strip):
    """Polynomial body forces on a band beyond each end of the window, with no resultant along the strip."""
    width, along, across = design.sizes["width"], strip.places[design.axis], strip.places[1 - design.axis]
    for side in (-1, 1):
        band = abs(side * along - design.half_window - 0.15 * width) < 0.15 * width
        for degree in range(END_LOAD_DEGREE + 1):
            profile = np.polynomial.Legendre.basis(degree)(2 * across / width)
            yield np.multiply.outer(design.xy(1, 0), band * profile)
            if degree:
                mean = np.average(profile, weights=band * strip.basis.dx)
                yield np.multiply.outer(design.xy(0, 1), band * (profile - mean))


def _least_squares(fields: list[np.ndarray], target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of the ``fields`` that best match the ``target``, and the residual."""
    matrix = np.stack([field.ravel() for field in fields], 1)
    norms = np.linalg.norm(matrix, axis=0)
    coefficients = np.linalg.lstsq(matrix / norms, target.ravel(), rcond=1e-8)[0] / norms
    return coefficients, target - (matrix @ coefficients).reshape(target.shape)


def _sign(random: np.random.Generator) -> int:
    return int(random.choice([-1, 1]))
