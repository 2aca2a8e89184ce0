"""Examples 4.1 (``crack``) and 4.2 (``junction``): convergence of the first exponent and of the field."""

import math

import torch
from matplotlib.figure import Figure

from experiments import specimens
from experiments.studies.common import header, row
from torchdmol import solve
from torchdmol.inverse.synthetic import reference_solution

JUNCTION_EXPONENT = 0.80480727808626  # the paper's reference value
CRACK_EXPONENT_ERRORS = {
    1: {16: 1.911e-3, 32: 3.150e-4, 64: 7.149e-5, 128: 1.741e-5, 256: 4.325e-6},
    2: {16: 4.883e-4, 32: 2.712e-5, 64: 1.750e-6, 128: 1.104e-7, 256: 6.913e-9},
}
CRACK_FIELD_ERRORS = {
    1: {8: 1.556e-1, 16: 9.527e-2, 32: 3.844e-2, 64: 1.616e-2, 128: 7.597e-3},
    2: {8: 7.591e-2, 16: 1.405e-2, 32: 3.042e-3, 64: 7.657e-4, 128: 1.922e-4},
}
JUNCTION_EXPONENT_ERRORS = {1: {8: 2.880e-1, 16: 1.465e-1, 32: 2.216e-2, 64: 5.758e-3, 128: 1.455e-3}}
JUNCTION_FIELD_ERRORS = {1: {8: 1.156e-2, 16: 7.455e-3, 32: 3.185e-3, 64: 1.448e-3, 128: 6.991e-4}}


def table(title, problem, published, error_of, bound_of=None):
    """Our error and its observed order for each mesh of a published table, and any lower bound."""
    yield f"\n### {title}\n"
    bounded = ["Lower bound"] if bound_of else []
    yield header("Element order", "Elements", "Paper", *bounded, "Ours", "Our convergence order")
    for order, column in published.items():
        last = None
        for elements, theirs in column.items():
            error = error_of(solve(*problem, order=order, elements=elements))
            errors = [theirs, bound_of(order, elements), error] if bound_of else [theirs, error]
            rate = f"{math.log2(last / error):.2f}" if last else ""
            yield row(order, elements, *(f"{each:.3e}" for each in errors), rate)
            last = error


def h1_norm(weights, values, slopes):
    """The full H¹ norm of values (N, 2) with gradients (N, 2, 2), on a quadrature rule (N,)."""
    return math.sqrt((values.square().sum(1) + slopes.square().sum((1, 2))) @ weights)


def h1_error(points, weights, displacement, gradient):
    """The relative H¹ error of a solution, against exact values on a quadrature rule."""
    size = h1_norm(weights, displacement, gradient)
    return lambda found: (
        h1_norm(weights, found.displacement(points) - displacement, found.gradient(points) - gradient) / size
    )


def h1_bound(domain, points, weights, displacement, gradient):
    """A lower bound on ``h1_error`` for all fields of the method of lines, by element order and number.

    With x = s r(φ) (cos φ, sin φ), such a field v is a polynomial of degree p in φ on each of M equal
    sectors, with coefficients that are any functions of s. Along the tangent t = ∂x/∂φ of a ring of constant
    s, the error e = u − v has ∂e/∂φ = ∇e t, so |∇e| ≥ |∂e/∂φ| / |t| at every point. Hence

        ‖e‖₁² ≥ ∫ |∇e|² dA ≥ ∫ |∇u t − ∂v/∂φ|² / |t|² dA ≥ min ∫ |∇u t − q|² / |t|² dA,

    over all q of degree p − 1 in φ on each sector, since ∂v/∂φ is one of them. That is a small weighted least
    squares problem for each ring and sector, and involves no stiffness and no solver. Each step holds point
    by point, so the bound is also strict on the rule itself, which must be an ``area_rule`` whose cells
    divide the sectors.
    """
    size, phi = h1_norm(weights, displacement, gradient), domain.locate(points)[1]
    x, y = (points - points.new_tensor(domain.center)).T
    widening = domain.slope(phi) / domain.radius(phi)
    tangent = torch.stack([widening * x - y, widening * y + x], 1)
    root = weights.sqrt() / tangent.norm(dim=1)
    target = root[:, None] * (gradient @ tangent[..., None])[..., 0]
    rings = 1 + int((phi.diff() < 0).sum())

    def bound(order, elements):
        within = (phi - domain.start) / (domain.stop - domain.start) * elements % 1
        powers = root[:, None] * within[:, None] ** torch.arange(order)
        basis = torch.linalg.qr(powers.unflatten(0, (rings * elements, -1)))[0]
        values = target.unflatten(0, (rings * elements, -1))
        return float((values - basis @ (basis.mT @ values)).norm()) / size

    return bound


def h1_table(name, problem, published, *exact):
    """The table of H¹ errors, from the points, weights, displacement and gradient of the exact field."""
    title = f"`{name}`: relative H¹ error"
    return table(title, problem, published, h1_error(*exact), h1_bound(problem[0], *exact))


def run(folder):
    """The paper's first three tables, its four domains, and the singular slope at the junction."""
    crack, junction = specimens.crack(), specimens.junction()
    yield from table(
        "`crack`: error of γ₃", crack, CRACK_EXPONENT_ERRORS, lambda s: abs(complex(s.exponents[2]) - 0.5)
    )
    points, weights = specimens.area_rule(crack[0], 256)
    exact = specimens.crack_field(points.norm(dim=1), crack[0].locate(points)[1])
    yield from h1_table("crack", crack, CRACK_FIELD_ERRORS, points, weights, *exact)
    yield from table(
        "`junction`: error of γ₃",
        junction,
        JUNCTION_EXPONENT_ERRORS,
        lambda s: abs(complex(s.exponents[2]) - JUNCTION_EXPONENT),
    )
    (points, weights), reference = specimens.area_rule(junction[0], 256), reference_solution(*junction)
    exact = reference.displacement(points), reference.gradient(points)
    yield from h1_table("junction", junction, JUNCTION_FIELD_ERRORS, points, weights, *exact)
    draw_domains(folder / "domains.png")
    draw_slope(reference, folder / "junction_slope.png")


def draw_domains(path):
    """The four outlines, with their interfaces and the crack."""
    figure = Figure(figsize=(12, 3.2), layout="constrained")
    for axes, name in zip(
        figure.subplots(1, 4), ("crack", "junction", "three_phase", "two_phase"), strict=True
    ):
        domain, material, _ = getattr(specimens, name)()
        axes.plot(*domain.point(torch.ones(1), domain.angles(1440)).T, color="black")
        for angle in material.interfaces(domain) if domain.closed else [domain.stop]:
            ray = domain.point(torch.tensor([0.0, 1.0]), torch.tensor(angle, dtype=torch.float64))
            axes.plot(*ray.T, color="tab:blue" if domain.closed else "tab:red")
        axes.set(title=name, aspect="equal")
    figure.savefig(path, dpi=110)


def draw_slope(solution, path):
    """∂u/∂r along φ = π, which grows without bound towards the centre."""
    radius = torch.logspace(-8, -1, 200, dtype=torch.float64)
    slopes = -solution.gradient(torch.stack([-radius, 0 * radius], 1))[..., 0]
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    for axes, slope, name in zip(figure.subplots(1, 2), slopes.T, ("u₁", "u₂"), strict=True):
        axes.semilogx(radius, slope)
        axes.set(xlabel="r", title=f"junction: ∂{name}/∂r at φ = π")
    figure.savefig(path, dpi=110)
