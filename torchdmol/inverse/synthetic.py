"""Synthetic measurements, for trying the method where the truth is known."""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.api import solve
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.meshing import REFERENCE, STRAIN_RULE
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.polynomials import gauss
from torchdmol.inverse.bodies.specimen.synthetic import true_solution
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials, for_domain
from torchdmol.model.measurement import Measurement, usable
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import REAL
from torchdmol.threads import single_threaded

MAX_POINTS = 10_000_000
_SPECIMEN_TOLERANCE = 2e-4
NOISE_KINDS = ("uniform", "gaussian")


@single_threaded
def synthesize(
    domain: Domain | Specimen, material: Material | Materials, load: Load, *, points: int = 10_000
) -> Measurement:
    """Noise-free displacements on a square grid of about ``points`` sensors.

    A specimen with ``load.edges`` is solved whole. Its field is scaled to carry any ``load.force``.
    """
    _require_count(points)
    if isinstance(domain, Specimen):
        sensors = specimen_grid(domain, points)
        solution = true_solution(domain, Materials.of(material, domain), load, tolerance=_SPECIMEN_TOLERANCE)
        return Measurement(sensors, solution.displacement(sensors), synthetic=True)
    material = for_domain(material)
    sensors = sensor_grid(domain, points).to(material.stiffness.device)
    solved = reference_solution(domain, material, load)
    return Measurement(sensors, solved.displacement(sensors), synthetic=True)


@single_threaded
def synthesize_strain(domain: Domain, material: Material, load: Load, *, sectors: int = 16) -> Measurement:
    """Noise-free strains, at the points of a quadrature rule for each of ``sectors`` equal sectors."""
    solution = reference_solution(domain, material, load)
    device, sector_edges = solution.mesh.device, [math.radians(edge) for edge in domain.sector_edges(sectors)]
    singular = [*material.interfaces(domain), *load.breaks()]
    edges = STRAIN_RULE.edges(domain, [*sector_edges, *singular], singular)
    mesh, angular, radial = Mesh(domain, edges, 1, device), gauss(8, device), gauss(48, device)
    phi, root = mesh.angles(angular.nodes).flatten(), (radial.nodes[:, None] + 1) / 2  # s = root²
    weights = radial.weights[:, None] * root**3 * (mesh.halves[:, None] * angular.weights).flatten()
    sensors = domain.point(root**2, phi).flatten(0, 1)
    return Measurement(
        sensors, strain=solution.strain(sensors), weights=(weights * domain.radius(phi) ** 2).flatten()
    )


def reference_solution(domain: Domain, material: Material, load: Load) -> Solution:
    """The field on a mesh of higher order and finer grading than any that an inversion chooses."""
    breaks = [*material.interfaces(domain), *load.breaks()]
    return solve(domain, material, load, mesh=REFERENCE.mesh(domain, breaks, material.stiffness.device))


def sensor_grid(domain: Domain, count: int) -> Tensor:
    """About ``count`` points ``(N, 2)`` of a square grid that misses the centre and the axes through it."""
    _require_count(count)
    step, center = math.sqrt(domain.area() / count), torch.tensor(domain.center, dtype=REAL)
    outline = (
        torch.cat([domain.point(torch.ones((), dtype=REAL), domain.angles(4096)), center[None]]) - center
    )
    lows, highs = (outline.amin(0) / step).floor().tolist(), (outline.amax(0) / step).ceil().tolist()
    axes = (torch.arange(low - 1, high + 1, dtype=REAL) + 0.5 for low, high in zip(lows, highs, strict=True))
    grid = center + step * torch.cartesian_prod(*axes)
    return torch.cat([chunk[usable(domain, chunk)] for chunk in grid.split(2**16)])


def _require_count(count: int) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise InputError(f"data.points must lie between 1 and {MAX_POINTS:,}; got {count}.")


def add_noise(
    clean: Measurement,
    level: float,
    *,
    seed: int = 0,
    realizations: int | Iterable[int] | None = None,
    kind: str = "uniform",
    outliers: float = 0.0,
) -> Measurement:
    """The paper's noise, z = u + δ ξ ‖u‖∞ with ξ uniform on [−1, 1] and ‖u‖∞ the largest component.

    Args:
        level: δ.
        realizations: A count, or the numbers of those wanted; they form a leading batch dimension. Each
            depends on the seed and its own number alone. ``None`` gives number 0, with no batch.
        kind: ``gaussian`` draws normal noise of the same variance.
        outliers: The fraction of points that are thrown off by about 30 standard deviations.
    """
    if not (0 <= level < math.inf and 0 <= outliers < 0.5):
        raise InputError("noise.level cannot be negative, and noise.outliers must lie in [0, 0.5).")
    if kind not in NOISE_KINDS or seed < 0:
        raise InputError(f"noise.kind must be {' or '.join(NOISE_KINDS)}, and the seed cannot be negative.")
    numbers = range(realizations) if isinstance(realizations, int) else realizations
    draws = []
    for number in [0] if numbers is None else numbers:
        random, shape = np.random.default_rng([seed, number]), clean.values.shape
        noise = (
            random.uniform(-1, 1, shape) * math.sqrt(3) if kind == "uniform" else random.normal(size=shape)
        )
        if outliers:
            noise += 30 * random.normal(size=shape) * (random.random(shape[:-1]) < outliers)[..., None]
        draws.append(clean.values + noise_std(clean, level) * torch.from_numpy(noise).to(clean.values))
    if not draws:
        raise InputError("noise.realizations must be at least 1.")
    return clean.with_values(draws[0] if realizations is None else torch.stack(draws))


def noise_std(clean: Measurement, level: float) -> float:
    """The standard deviation, per component, of ``add_noise`` at that level."""
    return level * float(clean.values.abs().max()) / math.sqrt(3)
