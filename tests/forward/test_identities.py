"""Identities that every discrete solution obeys, on seeded random problems."""

import numpy as np
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.problems import random_stiffness, rotated, rotation, scattered, tensor, voigt
from torchdmol import Domain, Load, Material, solve

quick = settings(max_examples=15, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 2**20)


def random_problem(seed, turn=0.0, length=1.0, modulus=1.0, center=(0.0, 0.0)):
    """Three phases in a wedge, a crack or a closed body: turned, scaled and moved as asked."""
    random = np.random.default_rng(seed)
    width, bulge = random.choice([120, 270, 360, 0]), random.uniform(0, 0.3)
    span = (turn, turn + width) if width else None
    domain = Domain(f"{length}*(1 + {bulge}*cos(2*(phi - {np.radians(turn)})))", center=center, span_deg=span)
    edges = turn + (width or 360) * np.array([0, random.uniform(0.2, 0.4), random.uniform(0.6, 0.8), 1])
    stiffness = torch.stack([modulus * rotated(phase, turn) for phase in random_stiffness(seed, 3)])
    weights, force = tensor(random.normal(size=(3, 2))), tensor(random.normal(size=2))

    def displacement(at):
        phi = at.phi - np.radians(turn)
        return (
            length * torch.stack([phi.cos(), (2 * phi).sin(), at.r / length], -1) @ weights @ rotation(turn).T
        )

    return (
        domain,
        Material(stiffness, edges),
        Load(displacement, body_force=rotation(turn) @ force * modulus / length),
    )


def assert_near(actual, expected, tolerance):
    assert (actual - expected).abs().max() <= tolerance * expected.abs().max()


@quick
@given(seeds, st.integers(1, 5), st.integers(3, 8))
def test_the_back_ends_agree(seed, order, elements):
    problem = random_problem(seed)
    one, other = (
        solve(*problem, order=order, elements=elements, backend=name) for name in ("eig", "doubling")
    )
    points = scattered(problem[0], 50)
    assert (one.backend, other.backend) == ("eig", "doubling")
    assert_near(one.boundary_stiffness, other.boundary_stiffness, 1e-8)
    assert_near(one.displacement(points), other.displacement(points), 1e-8)
    assert_near(one.stress(points), other.stress(points), 1e-8)
    assert_near(one.strain_moments, other.strain_moments, 1e-8)


@quick
@given(seeds, st.integers(-360, 360))
def test_turning_the_problem_turns_the_field(seed, turn):
    plain, turned = (solve(*random_problem(seed, angle), order=4, elements=6) for angle in (0, turn))
    points, matrix = scattered(plain.domain, 50), rotation(turn)
    assert_near(turned.displacement(points @ matrix.T), plain.displacement(points) @ matrix.T, 1e-9)
    before, after = (
        s.stress(x)[:, [0, 2, 2, 1]].view(-1, 2, 2) for s, x in ((plain, points), (turned, points @ matrix.T))
    )
    assert_near(after, matrix @ before @ matrix.T, 1e-9)


@quick
@given(seeds, st.integers(-6, 6), st.integers(-6, 12))
def test_units_and_origin_do_not_matter(seed, length_power, modulus_power):
    length, modulus = 10.0**length_power, 10.0**modulus_power
    center = length * tensor([30, -20])
    plain = solve(*random_problem(seed), order=4, elements=6)
    scaled = solve(*random_problem(seed, 0, length, modulus, center), order=4, elements=6)
    points = scattered(plain.domain, 50)
    assert_near(scaled.displacement(center + length * points), length * plain.displacement(points), 1e-9)
    assert_near(scaled.stress(center + length * points), modulus * plain.stress(points), 1e-9)


@quick
@given(seeds)
def test_patch_of_uniform_strain(seed):
    random = np.random.default_rng(seed)
    domain, stiffness = Domain(f"1 + {random.uniform(0, 0.2)}*sin(2*phi)"), random_stiffness(seed)
    gradient, points = tensor(random.normal(size=(2, 2))), scattered(domain, 50)
    load = Load(lambda at: torch.stack([at.x, at.y], -1) @ gradient.T + 5)
    solution = solve(domain, Material(stiffness), load, order=12, elements=6)
    strain = tensor([gradient[0, 0], gradient[1, 1], gradient[0, 1] + gradient[1, 0]])
    assert_near(solution.gradient(points), gradient, 1e-8)
    assert_near(solution.stress(points), tensor(voigt(stiffness)) @ strain, 1e-8)


@quick
@given(seeds)
def test_the_boundary_stiffness_gives_the_strain_energy(seed):
    domain, material, _ = random_problem(seed)
    solution = solve(domain, material, Load(["x*y", "cos(phi)"]), order=3, elements=6)
    boundary = solution.boundary_displacement
    assert_near(solution.strain_energy, boundary @ solution.boundary_stiffness @ boundary / 2, 1e-10)
