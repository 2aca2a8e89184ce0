"""Nested condensation against a dense solve."""

import pytest
import torch

from torchdmol.inverse.bodies.galerkin.chain import SHARED, ChainSolver


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize(("count", "middle"), [(1, 4), (2, 0), (5, 2), (11, 4)])
def test_chain_matches_the_assembled_matrix(count, middle, closed):
    width, generator = 3, torch.Generator().manual_seed(count)
    size, total = 2 * width + middle + SHARED, count * (width + middle) + width * (not closed)
    roots = torch.randn(count, size, 2 * size, dtype=torch.float64, generator=generator)
    forces = torch.randn(count, size, 3, dtype=torch.float64, generator=generator)
    own = (torch.arange(count)[:, None] * (width + middle) + torch.arange(size - SHARED)) % total
    dofs = torch.cat([own, total + torch.arange(SHARED).expand(count, -1)], 1)
    gather = torch.eye(total + SHARED, dtype=torch.float64)[dofs]
    dense = torch.linalg.solve((gather.mT @ roots @ roots.mT @ gather).sum(0), (gather.mT @ forces).sum(0))
    assert torch.allclose(ChainSolver(roots @ roots.mT, width, closed).solve(forces), dense[dofs], atol=1e-10)
