"""The fitting engine on a problem that has nothing to do with elasticity: two pictures of one bright spot."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from tests.problems import tensor
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.model import LinearBlock, Model, replaced
from torchdmol.inverse.solve.revision import fit_and_revise
from torchdmol.inverse.statistics.covariance import assess, undetermined
from torchdmol.inverse.statistics.outliers import reject_outliers

NOISE, BACKGROUNDS, OUTLIER = (0.01, 0.04), (0.5, -2.0), 17
PRIOR_STD = 10.0


def brightness(points, spot, gain):
    """Both pictures show the ``spot`` (x, y, log width). Only the second has the gain, as exp(a + b)."""
    squares = (points - spot[:2]).square().sum(1, keepdim=True)
    return torch.exp(gain.sum() - squares / torch.exp(2 * spot[2]))


@dataclass(frozen=True)
class Spot(Model):
    blocks: tuple = ()
    like = tensor([0.0])

    @classmethod
    def start(cls):
        spot = Imperfection(name="spot", values=tensor([-0.3, 0.4, 0.4]), std=math.inf)
        return cls((spot, Imperfection(name="gain", values=tensor([0.2, -0.2]), std=PRIOR_STD)))

    def with_blocks(self, *blocks):
        return Spot(replaced(self.blocks, blocks))

    def part(self, index):
        return (self, None) if index else (Spot(self.blocks[:1]), self.layout.selector("spot"))

    def field(self, data):
        spot, *gain = (block.values for block in self.blocks)
        return Picture(spot, gain[0] if gain else tensor([]), data, tensor([0.0]))


@dataclass(frozen=True)
class Picture:
    spot: torch.Tensor
    gain: torch.Tensor
    data: DataSet
    background: torch.Tensor

    def at(self, points):
        return brightness(points, self.spot, self.gain) + self.background

    def linear_block(self):
        ones = self.data.whitened(torch.ones_like(self.data.values)[..., None])
        return LinearBlock("background", Columns.of(ones), tensor([[0.0]]))

    def with_linear(self, coefficients):
        return replace(self, background=coefficients)

    def jacobian(self):
        parts = torch.func.jacrev(brightness, (1, 2))(self.data.points, self.spot, self.gain)
        return {
            name: Columns.of(self.data.whitened(part))
            for name, part in zip(("spot", "gain"), parts, strict=True)
        }


@pytest.fixture(scope="module")
def pictures():
    random, pictures = np.random.default_rng(3), []
    for count, noise, background, gain in zip((300, 500), NOISE, BACKGROUNDS, (0, 0.6), strict=True):
        points = tensor(random.uniform(-2, 2, (count, 2)))
        clean = brightness(points, tensor([0.3, -0.2, -0.1]), tensor([gain])) + background
        pictures.append((points, clean + noise * tensor(random.normal(size=(count, 1)))))
    pictures[0][1][OUTLIER] += 0.7
    return pictures


@pytest.fixture(scope="module")
def fitted(pictures):
    misfit = fit_and_revise(Spot.start(), [DataSet.of(*picture) for picture in pictures], [reject_outliers])
    return minimise(misfit, tolerance=1e-9)


@pytest.fixture(scope="module")
def reference(pictures):
    """SciPy's answer for (x, y, log width, a + b, backgrounds) with the outlier taken out by hand."""
    clean = [[part[torch.arange(len(part)) != OUTLIER] for part in pictures[0]], pictures[1]]

    def parts(q):
        for index, (points, values) in enumerate(clean):
            squares = ((points.numpy() - q[:2]) ** 2).sum(1)
            yield values.numpy()[:, 0] - np.exp(index * q[3] - squares / np.exp(2 * q[2])) - q[4 + index]

    noise, q = np.ones(2), np.zeros(6)
    for _ in range(4):
        found = least_squares(
            lambda q, noise: np.concatenate([*map(np.divide, parts(q), noise)]), q, args=[noise]
        )
        q, noise = found.x, np.array([part.std(ddof=3) for part in parts(found.x)])
    return q, np.linalg.inv(found.jac.T @ found.jac), noise


def test_the_outlier_alone_is_rejected(fitted):
    assert [data.rejected.nonzero().flatten().tolist() for data in fitted.data] == [[OUTLIER], []]


def test_values_noise_and_error_bars_match_scipy(fitted, reference):
    expected, covariance, noise = reference
    spot, gain = (block.values for block in fitted.model.blocks)
    found = torch.cat([spot, gain.sum()[None], *(term.coefficients for term in fitted.terms)]).numpy()
    assert (np.abs(found - expected) < 0.01 * np.sqrt(covariance.diagonal())).all()
    assert np.sqrt(fitted.variances) == pytest.approx(noise, rel=0.002)
    determined = torch.block_diag(torch.eye(3), torch.ones(1, 2)).double()
    ours = determined @ assess(fitted) @ determined.T
    assert ours.numpy() == pytest.approx(covariance[:4, :4], rel=0.01, abs=1e-3 * covariance.diagonal().min())


def test_the_free_direction_is_named(fitted):
    (direction,) = undetermined(assess(fitted)).T
    assert abs(float(direction @ tensor([0, 0, 0, 1, -1]))) == pytest.approx(2**0.5, abs=1e-6)


def test_points_with_weights_of_their_own_match_scipy():
    random = np.random.default_rng(5)
    points, noise = tensor(random.uniform(-2, 2, (400, 2))), random.choice([0.005, 0.1], 400)
    values = (
        brightness(points, tensor([0.3, -0.2, -0.1]), tensor([])) + tensor(random.normal(0, noise))[:, None]
    )

    def whitened(q):
        return (values - brightness(points, tensor(q[:3]), tensor([])) - q[3])[:, 0].numpy() / noise

    expected = least_squares(whitened, np.zeros(4))
    covariance = np.linalg.inv(expected.jac.T @ expected.jac)[:3, :3] * expected.fun.var(ddof=4)
    data = replace(DataSet.of(points, values), weights=tensor(0.01 / noise) ** 2)
    start = Spot(Spot.start().blocks[:1])
    with_weights = minimise(fit_and_revise(start, [data], [reject_outliers]), tolerance=1e-9)
    errors = with_weights.model.blocks[0].values.numpy() - expected.x[:3]
    assert not with_weights.data[0].rejected.any()
    assert (np.abs(errors) < 0.01 * np.sqrt(covariance.diagonal())).all()
    assert assess(with_weights).diagonal().numpy() == pytest.approx(covariance.diagonal(), rel=0.01)
