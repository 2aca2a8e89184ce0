"""Other optimisers, schedules and penalties in the Adam stage, for sectors and for maps."""

import io
import math
from collections import deque
from functools import cache, partial

import pytest
import torch
from torch import optim
from torch.testing import assert_close

import torchdmol as td
from tests.inverse.strips import PULL, STEEL, perfect, strip
from tests.inverse.test_maps import scaled_disc
from tests.problems import random_stiffness, tensor, two_phase
from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.stepper import Stepper
from torchdmol.inverse.workflows.stages import Method, Stages

DOMAIN, TRUTH, LOAD = two_phase()
SECTORS = {
    "unknowns": td.Unknowns(sectors=4),
    "refine": td.RefineSettings(enabled=False),
    "solver": td.SolverSettings(order=4, elements=8),
}
KINDS = ["plain", "preconditioned", "map"]
BUILT_IN = [each for each in vars(optim).values() if isinstance(each, type) and each is not optim.Optimizer]


@cache
def field():
    return td.add_noise(td.synthesize(DOMAIN, TRUTH, LOAD, points=600), 0.001)


def stage_of(kind, steps, load=LOAD, **plugins):
    if kind == "map":
        settings = td.MapSettings(cells=60, iterations=steps, refine=False)
        method = Method(perfect(symmetry="isotropic"), map=settings, plugins=td.Plugins(**plugins))
        return Stages.of(strip("plain"), PULL, scaled_disc(0.4), method).adam
    own = {"whiten_every": 4} if kind == "whitened" else {"method": kind}
    method = Method(adam=td.AdamSettings(steps, tol=0, **own), plugins=td.Plugins(**plugins), **SECTORS)
    return Stages.of(DOMAIN, load, field(), method).adam


def last_step(stage):
    while not stage.done:
        step = stage.step()
    return step


class Momentum(optim.Optimizer):
    """As a user might write it: with no closure, and with new tensors in place of the parameters' own."""

    def __init__(self, parameters, lr):
        super().__init__(parameters, {"lr": lr})

    def step(self):
        for group in self.param_groups:
            for each in group["params"]:
                self.state[each]["recent"] = recent = self.remember(self.state[each].get("recent", []), each)
                each.data = each.data - group["lr"] * sum(recent).sign()

    def remember(self, recent, parameter):
        return [*recent, parameter.grad.clone()][-3:]


class Unsavable(Momentum):
    def remember(self, recent, parameter):
        return deque(super().remember(recent, parameter))


def roughness(stiffness, partition):
    return partition.jumps(stiffness[..., :3].log()).square().sum(-1) @ partition.lengths


def quadratic_descent(optimizer, steps, **plugins):
    """The values of a convex quadratic as a ``Stepper`` descends it, and the rates of its steps."""
    x, values, rates = torch.nn.Parameter(torch.ones(1, 3, 2, dtype=torch.float64)), [], []
    stepper = Stepper(td.Plugins(optimizer, **plugins), [([x], 1.0)], 0.05, steps)

    def evaluate():
        x.grad, value = None, (x.flatten() ** 2 * torch.arange(1, 7)).sum()
        value.backward()
        return value.detach()

    for _ in range(steps):
        values.append(evaluate()), rates.append(stepper.rate)
        stepper.step(values[-1], evaluate)
    return values, rates


@pytest.mark.parametrize("optimizer", [*BUILT_IN, Momentum], ids=lambda kind: kind.__name__)
def test_every_optimizer_of_torch_descends(optimizer):
    values, _ = quadratic_descent(optimizer, 12)
    assert values[-1] < (1e-6 if optimizer is optim.LBFGS else 0.9999) * values[0]


def test_a_scheduler_sets_the_rate_and_is_told_the_steps_and_the_objective():
    schedulers = optim.lr_scheduler
    _, rates = quadratic_descent(optim.SGD, 4, scheduler=schedulers.CosineAnnealingLR)
    assert rates == pytest.approx([0.05 * math.cos(math.pi * k / 8) ** 2 for k in range(4)])
    plateau = partial(schedulers.ReduceLROnPlateau, patience=0, factor=0.1)
    values, rates = quadratic_descent(partial(optim.SGD, lr=0.5), 8, scheduler=plateau)
    assert values[1] > values[0] and rates[:3] == pytest.approx([0.5, 0.5, 0.05])


@pytest.mark.slow
def test_lbfgs_and_adam_find_the_same_minimum():
    given = {"penalty": td.Tikhonov(), "weight": 1e-10}
    adam, lbfgs = (
        last_step(stage_of("preconditioned", 45, optimizer=each, **given))
        for each in (optim.Adam, optim.LBFGS)
    )
    assert_close(adam.stiffness, lbfgs.stiffness, rtol=0, atol=0.01)
    assert td.Material(lbfgs.stiffness[0], DOMAIN.sector_edges(4)).l1_error(TRUTH, DOMAIN) < 0.1


@pytest.mark.parametrize("kind", [*KINDS, "whitened"])
@pytest.mark.parametrize(
    "plugins", [{"optimizer": optim.LBFGS}, {"optimizer": Momentum, "penalty": roughness}]
)
def test_a_checkpoint_continues_to_the_same_answer(kind, plugins):
    plugins = plugins | {"scheduler": partial(optim.lr_scheduler.StepLR, step_size=2, gamma=0.5)}
    load = td.Load("measured", body_force=[1, 1]) if kind == "preconditioned" else LOAD
    first, second, file = stage_of(kind, 7, load, **plugins), stage_of(kind, 7, load, **plugins), io.BytesIO()
    for _ in range(3):
        first.step()
    torch.save(first.state_dict(), file)
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert len(second.history) == 3
    assert_close(last_step(second).stiffness, last_step(first).stiffness, rtol=1e-10, atol=1e-12)
    assert first.history[-1, 1] < first.history[0, 1]


def test_an_optimizer_whose_state_cannot_be_saved_starts_again():
    first, second, file = *(stage_of("plain", 4, optimizer=Unsavable) for _ in range(2)), io.BytesIO()
    first.step()
    torch.save(first.state_dict(), file)
    second.load_state_dict(torch.load(io.BytesIO(file.getvalue()), weights_only=True))
    assert_close(last_step(second).stiffness, last_step(first).stiffness)


def test_an_optimizer_that_would_mix_realizations_takes_them_one_by_one():
    batch = field().with_values(torch.stack([field().values, td.add_noise(field(), 0.05, seed=3).values]))
    given = SECTORS | {"adam": td.AdamSettings(4, method="plain"), "plugins": td.Plugins(optim.LBFGS)}
    together, alone = td.invert_batch(DOMAIN, LOAD, batch, **given), td.invert(DOMAIN, LOAD, field(), **given)
    assert len(together) == 2 and torch.equal(together[0].material.stiffness, alone.material.stiffness)
    assert td.Plugins(partial(optim.SGD, momentum=0.9)).takes_batches
    assert not td.Plugins(scheduler=optim.lr_scheduler.ReduceLROnPlateau).takes_batches


@pytest.mark.parametrize(
    ("kind", "steps", "within"), [("plain", 10, 1e-12), ("preconditioned", 100, 1e-4), ("map", 60, 0.02)]
)
@pytest.mark.slow
def test_the_reported_weight_repeats_the_run(kind, steps, within):
    found = last_step(stage_of(kind, steps))
    again = last_step(stage_of(kind, steps, weight=float(found.terms.weight)))
    assert again.terms.weight == found.terms.weight
    assert (again.stiffness - found.stiffness).abs().sum() < within * found.stiffness.abs().sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "penalty",
    [td.AdaptiveTV(), td.TotalVariation(), td.Tikhonov(), roughness],
    ids=["adaptive", "tv", "tikhonov", "own"],
)
@pytest.mark.slow
def test_more_weight_trades_energy_for_penalty(kind, penalty):
    own = last_step(stage_of(kind, 30, penalty=penalty)).terms
    heavy = last_step(stage_of(kind, 30, penalty=penalty, weight=3000 * float(own.weight))).terms
    assert heavy.penalty < 0.7 * own.penalty and heavy.energy > own.energy


@pytest.mark.parametrize("kind", KINDS)
def test_no_penalty_is_a_weight_of_zero(kind):
    absent, unweighted = stage_of(kind, 6, penalty=td.no_penalty), stage_of(kind, 6, weight=0)
    assert_close(last_step(absent).stiffness, last_step(unweighted).stiffness)
    assert not absent.history[:, 3:].any()


def test_the_penalties_of_a_field_with_known_integrals():
    quarter, count = td.Domain(2.0, span_deg=(0, 90)), 6
    partition = td.Partition.of(quarter, torch.ones(1, count, 6, dtype=torch.float64))
    assert float(partition.areas.sum()) == pytest.approx(math.pi)
    assert (partition.areas @ partition.centers / math.pi).tolist() == pytest.approx(
        [8 / 3 / math.pi] * 2, rel=1e-4
    )
    stepped = partition.start + 0.5 * (torch.arange(count) >= 3)[:, None]
    assert float(td.TotalVariation(1e-9)(stepped, partition)) == pytest.approx(2 * 6 * 0.5)
    assert float(td.Tikhonov(0)(stepped, partition)) == pytest.approx(math.pi / 2 * 6 * 0.25)
    cells = stage_of("map", 0).problem.cells
    mapped = td.Partition.of(cells, STEEL.expand(1, len(cells), 6))
    sloped = mapped.start + cells.centers[:, :1] * tensor([3, 0, 0, 0, 0, 0])
    assert float(td.Tikhonov()(sloped, mapped)) == pytest.approx(9 * float(cells.areas.sum()), rel=0.25)


def test_a_penalty_is_measured_for_its_degree_and_curvature():
    stiffness = random_stiffness(0, 1, 5).requires_grad_()
    partition = td.Partition.of(DOMAIN, stiffness.detach())
    for penalty, degree in ((td.TotalVariation(1e-6), 1), (td.Tikhonov(), 2)):
        bound = BoundPenalty(penalty, partition)
        (slope,) = torch.autograd.grad(bound(stiffness), stiffness)
        assert float(bound.degree) == pytest.approx(degree, abs=0.02)
        assert_close(bound.curvature(stiffness.detach()[0], 0) @ stiffness.flatten(), slope.flatten())


@pytest.mark.parametrize(
    ("plugins", "message"),
    [
        ({"optimizer": torch.nn.Linear}, "subclass of torch.optim.Optimizer"),
        ({"optimizer": partial(optim.SGD, momentum=-1)}, "optimizer SGD cannot be set up: Invalid momentum"),
        ({"scheduler": optim.lr_scheduler.StepLR}, "scheduler StepLR cannot be set up.*step_size"),
        ({"penalty": td.Tikhonov}, "a function or an instance"),
        ({"weight": -1}, "penalty.weight must be a number"),
        ({"weight": "high"}, "penalty.weight must be a number"),
        ({"penalty": lambda a, p: a.sum()}, r"one value for each realization: shape \(1,\)"),
        ({"penalty": lambda a, p: roughness(a, p).detach()}, "has no gradient"),
        ({"penalty": lambda a, p: p.edges}, "failed with AttributeError"),
        ({"penalty": lambda a, p: (a[..., 4] / a[..., 0]).square().sum(-1)}, "Give penalty.weight"),
    ],
)
def test_bad_plugins_name_their_cause(plugins, message):
    with pytest.raises(td.InputError, match=message):
        stage_of("plain", 1, **plugins).step()


def test_single_precision_in_gives_double_precision_out():
    single = (random_stiffness(0, 4) + 1).float()
    material, cells = td.Material(single, DOMAIN.sector_edges(4)), stage_of("map", 0).problem.cells
    data = td.Measurement(field().points.float() * 0.99, field().values.float())
    outputs = [
        td.total_variation(single, DOMAIN),
        td.total_variation(single, DOMAIN, rounding=0.1),
        td.total_variation(single[:1].expand(len(cells), 6), cells),
        td.EnergyFunctional(DOMAIN, LOAD, data, material, solver=SECTORS["solver"])(single),
        td.SectorStiffness(single)(),
        td.solve(DOMAIN, material, LOAD, order=2, elements=4).stress(data.points),
        td.add_noise(data, 0.1).values,
        material.l1_error(TRUTH, DOMAIN),
    ]
    assert {each.dtype for each in outputs} == {torch.float64}
    assert outputs[0] == td.total_variation(single.double(), DOMAIN)
