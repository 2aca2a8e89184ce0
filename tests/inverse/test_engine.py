"""The fitting engine on a problem that has nothing to do with elasticity: two pictures of one bright spot."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from scipy.optimize import least_squares

from tests.problems import tensor
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.model import LinearBlock, Prior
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
class Spot:
    values: dict

    @property
    def blocks(self):
        return Blocks([Block(name, len(value)) for name, value in self.values.items()], self.values["spot"])

    def moved(self, step):
        return Spot({name: value + step[name] for name, value in self.values.items()})

    def prior(self):
        gain = self.blocks.embed("gain", torch.eye(2).double()) / PRIOR_STD
        return Prior.normal(self.values["gain"] / PRIOR_STD, gain)

    def predict(self, index, data):
        return Picture(self.values["spot"], self.values["gain"][: 2 * index], data, tensor([0.0]))


@dataclass(frozen=True)
class Picture:
    spot: torch.Tensor
    gain: torch.Tensor
    data: DataSet
    background: torch.Tensor

    def at(self, points):
        return brightness(points, self.spot, self.gain) + self.background

    def linear_blocks(self):
        ones = torch.ones_like(self.data.values)[..., None]
        return [LinearBlock("background", Columns.of(ones), tensor([[0.0]]))]

    def with_linear(self, amounts):
        return replace(self, background=amounts["background"])

    def slopes(self):
        by_spot, by_gain = torch.func.jacrev(brightness, (1, 2))(self.data.points, self.spot, self.gain)
        return {"spot": Columns.of(by_spot)} | ({"gain": Columns.of(by_gain)} if len(self.gain) else {})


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
    start = Spot({"spot": tensor([-0.3, 0.4, 0.4]), "gain": tensor([0.2, -0.2])})
    misfit = fit_and_revise(start, [DataSet.of(*picture) for picture in pictures], [reject_outliers])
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
    spot, gain = fitted.model.values.values()
    found = torch.cat([spot, gain.sum()[None], *(term.amounts for term in fitted.terms)]).numpy()
    assert (np.abs(found - expected) < 0.01 * np.sqrt(covariance.diagonal())).all()
    assert np.sqrt(fitted.variances) == pytest.approx(noise, rel=0.002)
    determined = torch.block_diag(torch.eye(3), torch.ones(1, 2)).double()
    ours = determined @ assess(fitted) @ determined.T
    assert ours.numpy() == pytest.approx(covariance[:4, :4], rel=0.01, abs=1e-3 * covariance.diagonal().min())


def test_the_free_direction_is_named(fitted):
    (direction,) = undetermined(assess(fitted)).T
    assert abs(float(direction @ tensor([0, 0, 0, 1, -1]))) == pytest.approx(2**0.5, abs=1e-6)
