"""Noise that is correlated between neighbours, as DIC noise is, and as the error of a wrong model is.

The residual's power spectrum is matched by white noise plus Gaussian correlations of several lengths. A fit
removes much of the long-wave noise from its residual, so each component is simulated and put through the same
linearised fit before it is compared. The covariance of the unknowns is then a sandwich round Jᵀ C J.

A DIC program smooths all its noise by one window. So lengths far beyond the shortest that hold much of the
variance are not noise, and neither are those that reach over much of the body.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import scipy
import torch
from torch import Tensor

from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.grid import Grid
from torchdmol.inverse.statistics.thresholds import CORRELATION_SIGMAS, LONGER_CORRELATION
from torchdmol.numerics import identity

_DRAWS = 4
_LONG = 0.1  # of the body's radius: a correlation length beyond what DIC windows give
_MAX_BAND_WEIGHT = 150  # frequencies; keeps the many short waves from deciding the level of the few long ones
_SAME_WEIGHT = 2.0  # a factor on the inflation that is not worth another fit
_MUCH_VARIANCE, _FURTHER_LENGTHS = 0.3, 2  # noise ends so many lengths after it has reached that share
_WIDEST_WINDOW, _WIDEST_SHARE = 6.0, 0.17  # in cells, and of the body's radius
_SOME_WHITE, _WIDEST_WITH_WHITE = 0.1, 2.6  # a wider window leaves less than this share of the noise white
_MOSTLY_LONG = 2 / 3  # of the variance, at lengths that are no noise: a wide window would only mimic those


@dataclass(frozen=True)
class Noise:
    """The noise of one term.

    Attributes:
        variances: ``(1 + L,)``, that of white noise and those of the grid's lengths. They match the whole
            residual, a model's error included.
        short_variances: The same for the lengths that DIC noise can have.
    """

    term: Term
    grid: Grid
    variances: Tensor
    short_variances: Tensor

    @classmethod
    def of(cls, term: Term) -> "Noise":
        """Estimate a term's noise from its residual. The result is cached on the term."""
        if cls not in term.findings:
            term.findings[cls] = cls._estimate(term)
        return cls(term, *term.findings[cls])

    @staticmethod
    def _estimate(term: Term) -> tuple[Grid, Tensor, Tensor]:
        residual, grid = term.residual[..., None], Grid(term.data.points)
        if not is_correlated(term.data.points, residual):
            white = term.squares / max(residual.numel() - term.linear.freedom, 0.05 * residual.numel())
            variances = residual.new_tensor([white, *[0] * len(grid.lengths)])
            return grid, variances, variances
        fits = _match(*_band_powers(term, grid))
        variances = min(fits, key=lambda fit: fit[0])[1]
        main = int((variances.cumsum(0) < _MUCH_VARIANCE * variances.sum()).sum())
        widest = max(min(_WIDEST_WINDOW, _WIDEST_SHARE * grid.radius), _LONG * grid.radius)
        shares, beyond = variances / variances.sum(), 1 + sum(length <= widest for length in grid.lengths)
        is_wrong = shares[beyond:].sum() > _MOSTLY_LONG and variances.sum() > term.data.least_variance
        if shares[:2].sum() > _SOME_WHITE or is_wrong:
            widest = min(widest, _WIDEST_WITH_WHITE)
        count = min(main + _FURTHER_LENGTHS, sum(length <= widest for length in grid.lengths))
        return grid, variances, min(fits[: max(count, 1)], key=lambda fit: fit[0])[1]

    @property
    def correlated(self) -> bool:
        """Whether the residual does not pass for white noise."""
        return bool(self.variances[1:].any())

    @property
    def length(self) -> float:
        """The mean correlation length of what is not white."""
        weights = self.variances[1:] / self.variances[1:].sum().clamp(min=1e-300)
        return self.grid.step * float(weights @ weights.new_tensor(self.grid.lengths))

    def sandwich(self, columns: Columns, *, short: bool = False) -> Tensor:
        """Aᵀ C A ``(K, K)`` for the noise covariance C, or for that of the ``short`` lengths alone."""
        variances = self.short_variances if short else self.variances
        return variances[0] * columns.gram + self.filtered(columns, self._spectrum(variances))

    def filtered(self, columns: Columns, spectrum: Tensor) -> Tensor:
        """Aᵀ C A ``(K, K)`` for the covariance C of a field with that power ``spectrum`` on the grid."""
        if not columns.size:
            return spectrum.new_zeros(0, 0)
        blocks, grid = identity(columns.size, spectrum).split(8, 1), self.grid
        filtered = (grid.filter(grid.transform(columns.apply(block)), spectrum) for block in blocks)
        result = torch.cat([columns.adjoint(values) for values in filtered], 1)
        return (result + result.T) / 2

    def field(self, spectrum: Tensor, count: int, generator: torch.Generator | None = None) -> Tensor:
        """Draws ``(N, C, count)`` of a field with that power ``spectrum`` on the grid."""
        residual, size = self.term.residual, self.grid.size
        white = _normal(generator or _generator(), residual, residual.shape[1], count, size, size)
        return self.grid.filter(torch.fft.rfft2(white), spectrum.sqrt())

    @cached_property
    def inflation(self) -> float:
        """The variance of the noise as a smooth field sees it, over the residual's own."""
        if not self.correlated:
            return 1.0
        jacobian = self.term.jacobian
        scale = jacobian.normal.diagonal().clamp(min=1e-300).rsqrt()
        values, vectors = torch.linalg.eigh(scale[:, None] * jacobian.normal * scale)
        seen = values > 1e-9
        if not seen.any():
            return 1.0
        directions = jacobian.columns @ (scale[:, None] * vectors[:, seen] / values[seen].sqrt())
        return max(
            1.0, float(self.sandwich(directions).diagonal().mean() / self.term.residual.square().mean())
        )

    def draws(self, count: int) -> Tensor:
        """Simulated noise ``(N, C, count)`` of the short lengths alone, no weaker than the data's floor."""
        variances, residual, generator = self.short_variances, self.term.residual, _generator()
        white = max(float(variances[0]), self.term.data.least_variance)
        noise = math.sqrt(white) * _normal(generator, residual, *residual.shape, count)
        if variances[1:].any():
            noise += self.field(self._spectrum(variances), count, generator)
        return noise

    def _spectrum(self, variances: Tensor) -> Tensor:
        spectra = torch.stack([self.grid.spectrum(length) for length in self.grid.lengths], -1)
        return spectra @ variances[1:]


def weigh_noise(misfit: Misfit[M]) -> Revision[M] | None:
    """The check that renews each data set's ``inflation``, since correlated noise holds less information."""
    factors = [Noise.of(term).inflation for term in misfit.terms]
    pairs = list(zip(misfit.data, factors, strict=True))
    if all(1 / _SAME_WEIGHT < factor / data.inflation < _SAME_WEIGHT for data, factor in pairs):
        return None
    return Revision(misfit.model, [replace(data, inflation=factor) for data, factor in pairs])


def discount(misfit: Misfit[M], radius: float) -> float:
    """The factor by which a change of χ² is discounted, because the residual is correlated.

    Correlation over much of a body of that ``radius`` is the mark of a wrong model, not of noise. Extra
    unknowns can mimic such an error far better than they can mimic chance, so it is discounted once more.
    """
    noises = map(Noise.of, misfit.terms)
    return max(noise.inflation * (1 + (noise.length / (_LONG * radius)) ** 2) for noise in noises)


def is_correlated(points: Tensor, residual: Tensor) -> bool:
    """Compare the smoothed power of ``residual (N, C, 1)`` with that of itself under random signs."""
    grid, generator = Grid(points), _generator()
    kernels = torch.stack([grid.spectrum(length) for length in grid.lengths]).flatten(1).float()
    scaled = (residual / residual.abs().max().clamp(min=1e-300)).float()

    def smoothed(values: Tensor) -> Tensor:
        transform = grid.transform(values)
        return kernels @ (transform.real.square() + transform.imag.square()).sum(0).flatten(1).T

    def signed() -> Tensor:
        bits = torch.randint(2, (*residual.shape[:2], 8), generator=generator, dtype=torch.bool)
        return torch.where(bits.to(scaled.device), scaled, -scaled)

    def excess(draws: list[Tensor]) -> float:
        chance = torch.cat(draws, 1).log()
        return float(((observed - chance.mean(1)) / chance.std(1)).nan_to_num().max())

    observed, first = smoothed(scaled)[:, 0].log(), [smoothed(signed())]
    # Far from the threshold, more draws would not change the decision.
    if not CORRELATION_SIGMAS / 3 < (rough := excess(first)) < 10 * CORRELATION_SIGMAS:
        return rough > CORRELATION_SIGMAS
    return excess([*first, *(smoothed(signed()) for _ in range(3))]) > CORRELATION_SIGMAS


def _band_powers(term: Term, grid: Grid) -> tuple[Tensor, Tensor, Tensor]:
    """For each band of frequencies: what each length leaves in a residual, what is there, and its weight."""
    residual, generator = term.residual, _generator()
    band = (2 * torch.log2((grid.wave * grid.size / (2 * math.pi)).clamp(min=2) / 2)).long().flatten()

    def powers(values: Tensor) -> Tensor:
        return torch.bincount(band, grid.transform(values).abs().square().mean((0, 1)).flatten())

    white = torch.fft.rfft2(_normal(generator, residual, residual.shape[1], _DRAWS, grid.size, grid.size))
    noises = [_normal(generator, residual, *residual.shape, _DRAWS)]
    noises += [grid.filter(white, grid.spectrum(length).sqrt()) for length in grid.lengths]
    columns = torch.stack([powers(term.jacobian.unexplained(noise)) for noise in noises], 1)
    counts = torch.bincount(band).to(residual) * residual.shape[1] * grid.occupied / grid.size**2
    return columns[counts > 0], powers(residual[..., None])[counts > 0], counts[counts > 0]


def _match(columns: Tensor, observed: Tensor, counts: Tensor) -> list[tuple[float, Tensor]]:
    """The cost and the non-negative variances of the best match with one length, with two, and so on."""
    weights, fits = counts.clamp(max=_MAX_BAND_WEIGHT).sqrt(), []
    for count in range(2, columns.shape[1] + 1):
        expected = observed
        for _ in range(6):  # a band's scatter is proportional to its expected power
            design, right = columns[:, :count] * (weights / expected)[:, None], observed * weights / expected
            scale = design.norm(dim=0)
            variances = (
                design.new_tensor(
                    scipy.optimize.nnls((design / scale).cpu().numpy(), right.cpu().numpy(), maxiter=1000)[0]
                )
                / scale
            )
            expected = (expected * (columns[:, :count] @ variances)).sqrt()
        ratio = observed / (columns[:, :count] @ variances)
        deviance = float(2 * weights**2 @ (ratio - 1 - ratio.log()))
        fits.append(
            (
                deviance + LONGER_CORRELATION / 2 * count,
                torch.nn.functional.pad(variances, (0, columns.shape[1] - count)),
            )
        )
    return fits


def _generator() -> torch.Generator:
    return torch.Generator().manual_seed(0)


def _normal(generator: torch.Generator, like: Tensor, *shape: int) -> Tensor:
    return torch.randn(shape, dtype=like.dtype, generator=generator).to(like.device)
