"""Scattered points on a regular grid, where smoothing and spectra are cheap."""

import math

import torch
from torch import Tensor

_MAX_CELLS = 160


class Grid:
    """G × G square cells, about as wide as the spacing of the points, padded against wrap-around.

    ``lengths`` are the correlation lengths to try, in cells. The transforms skip the rows of the padding.
    """

    def __init__(self, points: Tensor) -> None:
        offsets = points - points.amin(0)
        extent, coarse = float(offsets.max()), max(2, int(math.sqrt(len(points)) / 3))
        occupied = len(
            ((offsets * (0.999 * coarse / extent)).long() * points.new_tensor([coarse, 1])).sum(1).unique()
        )
        self.step = max(extent / coarse * math.sqrt(occupied / len(points)), extent / _MAX_CELLS)
        cells = int(extent / self.step) + 2
        self.size = 16 * math.ceil(1.4 * cells / 16)
        self.lengths = [0.5 * 1.5**k for k in range(20) if 0.5 * 1.5**k <= max(cells / 5, 0.5)]
        index = (offsets / self.step).round().long()
        self._index, self._rows = index[:, 0] * self.size + index[:, 1], int(index[:, 0].max()) + 1
        self.occupied = len(self._index.unique())
        self._waves = 2 * math.pi * torch.fft.fftfreq(self.size, dtype=points.dtype, device=points.device)
        self.wave = torch.hypot(self._waves[:, None], self._waves[: self.size // 2 + 1])

    def transform(self, values: Tensor) -> Tensor:
        """The Fourier transform ``(C, R, G, G/2 + 1)`` of ``values (N, C, R)``, summed in each cell."""
        summed = values.new_zeros(self._rows * self.size, *values.shape[1:]).index_add_(
            0, self._index, values
        )
        rows = torch.fft.rfft(summed.movedim(0, -1).unflatten(-1, (self._rows, self.size)))
        return torch.fft.fft(rows, self.size, dim=-2)

    @property
    def radius(self) -> float:
        """The radius of a disc as large as the area which the points cover, in cells."""
        return math.sqrt(self.occupied / math.pi)

    def spectrum(self, length: float) -> Tensor:
        """The power spectrum of unit variance with the correlation exp(−h²/2ℓ²), for ℓ in cells."""
        power = torch.exp(-((self._waves * length) ** 2) / 2)
        return torch.outer(power, power[: self.size // 2 + 1]) / power.mean() ** 2

    def smoothed(self, values: Tensor, length: float) -> Tensor:
        """The local means of ``values (N, C, R)`` over that length in cells. They fade towards the edges."""
        response = self.spectrum(length)
        return self.filter(self.transform(values), response / response[0, 0]) * self.occupied / len(values)

    def filter(self, transform: Tensor, response: Tensor) -> Tensor:
        """Back to the points ``(N, C, R)``, through a frequency response."""
        rows = torch.fft.ifft(transform * response, dim=-2)[..., : self._rows, :]
        return torch.fft.irfft(rows).flatten(-2)[..., self._index].movedim(-1, 0)
