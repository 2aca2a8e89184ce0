"""What is asked of a fit round one point: its phases, and the strength of its lowest modes."""

import torch
from torch import Tensor

from torchdmol.forward.fracture_errors import LowModes
from torchdmol.inverse.bodies.sectors.candidate import CUTS
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.bodies.sectors.prediction import solution_of
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.jackknife import Question
from torchdmol.inverse.stiffness.coordinates import without_scaling
from torchdmol.numerics import identity


def low_modes(misfit: Misfit[SectorModel]) -> LowModes:
    """Those of the field, read from its linear unknowns. A given boundary leaves them no freedom."""
    amounts, solution = misfit.terms[0].amounts, solution_of(misfit.terms[0])
    if misfit.model.load.measured:
        return LowModes.of(solution)
    return LowModes(amounts.new_zeros(solution.mesh.size, 0), amounts.new_zeros(0, len(amounts)), 0)


def measured_tangent(model: SectorModel, has_scale: bool) -> Tensor:
    """The change ``(6 P, Q)`` of what the data can tell of the phases' coordinates."""
    return model.tangent if has_scale else without_scaling(model.tangent)


def question(model: SectorModel, modes: LowModes, has_scale: bool) -> Question:
    """The phases, the cuts and the singular modes are watched."""
    tangent = measured_tangent(model, has_scale)
    cuts = model.blocks.embed(CUTS, identity(model.blocks.count(CUTS), tangent))
    unknowns = torch.cat([tangent[tangent.norm(dim=1) > 1e-9], cuts])
    return Question(
        [modes.readout], torch.block_diag(unknowns, identity(len(modes.readout), cuts)[: modes.singular])
    )
