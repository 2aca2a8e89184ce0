"""A first model from the data alone.

The displacement does not depend on the scale of the stiffness. So the ratios are fitted first, from an
isotropic start, with nothing else free. The force, or a known modulus, then gives the scale at once.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.readings import matched
from torchdmol.inverse.parameters.load_factor import LoadFactor, ReadingErrors
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import replaced
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Known, Phase

FIRST_INFLATION = 50.0  # the residual starts as the error of a model, which must not drag what is hardly seen
_CHECKED_FORCE_STD = 2.0  # of its logarithm, where a known modulus sets the scale


def plain_model(problem: SpecimenProblem) -> SpecimenModel:
    """A model with ``loose_phases``, and nothing else free."""
    given = [known.stiffness for known in problem.known if known and known.stiffness is not None]
    scale = float(coordinates.log_scale(coordinates.log(given[0]))) if given else 0.0
    phases = loose_phases(problem.known, problem.unknowns.symmetry, scale)
    return SpecimenModel(stiffness=Stiffness.about(phases, scale), geometry=problem.geometry.freeing())


def loose_phases(knowns: Sequence[Known | None], symmetry: str, log_scale: float) -> tuple[Phase, ...]:
    """Starting phases: isotropic unless wholly known. Orthotropy is lifted, as it could not leave that."""
    phases = []
    for known in knowns:
        whole = known if known and known.stiffness is not None else None
        loose = "isotropic" if (known.symmetry if known else symmetry) == "isotropic" else "anisotropic"
        phases.append(Phase.near(coordinates.ordinary(log_scale), loose, whole))
    return tuple(phases)


def scale_of(
    problem: SpecimenProblem, plain: Misfit[SpecimenModel]
) -> tuple[float, tuple[ParameterBlock, ...]]:
    """The logarithm of the factor that a ``plain_model``'s stiffness lacks; and the load's blocks, if any."""
    pairs, field = zip(problem.known, plain.model.stiffness.x, strict=True), field_of(plain.terms[0])
    ratios = [known.log_ratio(row) for known, row in pairs if known and known.sets_scale]
    log_ratio, given = sum(ratios) / max(len(ratios), 1), plain.data[0].resultants
    if given is None:
        return log_ratio, ()
    sections = problem.geometry.meshed.sections
    stds = given.new_tensor([each.reading.std for each in sections]) / (problem.specimen.thickness or 1)
    errors = (ReadingErrors.of(stds),) if stds.any() else ()
    if not given.any():
        return log_ratio, (
            LoadFactor(values=given.new_zeros(1), std=1.0, free=False, stated_std=0.0),
            *errors,
        )
    carried, signs = matched(sections, given, field.body.resultants @ field.solution.nodal)
    if not carried > 0:
        raise InputError("The data shows no force across load.section. Check it, and load.direction_deg.")
    stated, log_carried = problem.force_std, math.log(carried)
    load = LoadFactor(values=given.new_zeros(1), std=stated, free=stated > 0, sign=signs)
    if not ratios:
        return -log_carried, (load, *errors)
    found = given.new_tensor([log_ratio + log_carried])
    load = replace(load, values=found, std=_CHECKED_FORCE_STD, free=True, stated_std=stated)
    return log_ratio, (load, *errors)


def full_model(problem: SpecimenProblem, plain: Misfit[SpecimenModel]) -> SpecimenModel:
    """A fitted ``plain_model`` to scale, in its symmetry classes, and with the imperfections free."""
    log_ratio, load = scale_of(problem, plain)
    x = plain.model.stiffness.x + log_ratio * plain.model.like.new_tensor(coordinates.SCALING)
    phases = admissible(problem, x, [problem.unknowns.first_symmetry] * len(x))
    stiffness = Stiffness.about(phases, float(coordinates.log_scale(x.mean(0))))
    extras: tuple[ParameterBlock, ...] = replaced(
        (*load, *problem.additive_blocks()), tuple(block for block in plain.model.extras if block.is_additive)
    )
    return SpecimenModel(stiffness=stiffness, geometry=problem.geometry, extras=extras)


def admissible(problem: SpecimenProblem, x: Tensor, classes: Sequence[str]) -> tuple[Phase, ...]:
    """Phases near the coordinates ``(P, 6)``, in these classes unless ``material.known`` says otherwise."""
    return tuple(map(Phase.near, x, classes, problem.known))
