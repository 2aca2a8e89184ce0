"""Several readings of the load: which are independent, and whether they agree, also with the field."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.parameters.load_factor import ReadingErrors
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import Model
from torchdmol.inverse.solve.revision import fit_and_revise
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS
from torchdmol.model.load import Load
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import isotropic

AGREEMENT = 0.02  # of the largest reading: a smaller gap is no contradiction
_DEPENDENT = 1e-5  # of a condition, that the earlier ones leave
_MOST_TERMS = 12  # of a relation between readings, whose senses are all tried


def independent_sections(specimen: Specimen, load: Load) -> tuple[Section, ...]:
    """The section of each reading that does not follow from the earlier ones by equilibrium.

    One that does follow must agree with them, for some choice of their senses.
    """
    sections = tuple(Section.of(specimen, load, number) for number in range(len(load.readings)))
    if len(sections) < 2:
        return sections
    space = SpecimenGeometry.of(specimen, sections).space
    body = BodyProblem(space, isotropic(1.0, 0.3).expand(len(space.mesh), 6))
    arms, kept = np.array([each.arm for each in sections]), list[int]()
    rows = (body.resultants @ body.shapes).numpy() / arms[:, None]
    amounts = np.abs(load.amounts or 0 * arms) / arms
    stds = np.array([each.reading.std for each in sections]) / arms
    for number, row in enumerate(rows):
        shares = np.linalg.lstsq(rows[kept].T, row)[0]
        if np.linalg.norm(row - shares @ rows[kept]) > _DEPENDENT * np.linalg.norm(rows, axis=1).max():
            kept.append(number)
            continue
        terms = (shares * amounts[kept])[np.argsort(-np.abs(shares * amounts[kept]))[:_MOST_TERMS]]
        sums = np.abs(np.array(list(product((1, -1), repeat=len(terms)))) @ terms)
        implied = sums[np.abs(sums - amounts[number]).argmin()]
        allowed = ALARM_SIGMAS * np.hypot(stds[number], np.linalg.norm(shares * stds[kept]))
        if abs(implied - amounts[number]) > max(allowed, AGREEMENT * amounts.max()):
            others = " and ".join(
                str(k + 1) for k, share in zip(kept, shares, strict=True) if abs(share) > 1e-4
            )
            raise InputError(
                f"The readings of load.sections contradict each other. Number {number + 1} is "
                f"{amounts[number] * arms[number]:.4g}, but equilibrium{others and f' with number {others}'} "
                f"makes it {implied * arms[number]:.4g}. Check each factor, direction_deg and about."
            )
    return tuple(sections[number] for number in kept)


def matched(sections: Sequence[Section], given: Tensor, carried: Tensor) -> tuple[float, Tensor]:
    """The factor and the senses ``(c,)`` that bring the ``given`` readings nearest the ``carried``."""
    weights = given / given.new_tensor([each.arm for each in sections]) ** 2
    return float(weights.abs() @ carried.abs() / (weights @ given)), 1 - 2 * (given * carried < 0).to(given)


def contradictions(term: Term, with_errors: Callable[[ReadingErrors], Model]) -> list[str]:
    """A "Not trusted" warning if the field contradicts a reading, relative to the largest one.

    A wrong reading leaves a smooth residual, which passes for correlated noise. So a score test under white
    noise only raises the suspicion. It is settled by a fit with the other readings free, at its own noise.
    """
    geometry, given = field_of(term).geometry, term.data.resultants
    if given is None or len(given) < 2 or not given.any():
        return []
    sections, thickness = geometry.meshed.sections, geometry.given.thickness or 1.0
    arms = given.new_tensor([each.arm for each in sections])
    stated = given.new_tensor([each.reading.std for each in sections]) / thickness
    size, largest = (given / arms).abs().max(0)
    loose = ReadingErrors.of((size * arms).index_fill(0, largest, 0))

    def excess(misfit: Misfit[Model], variances: Sequence[float]) -> tuple[Tensor, Tensor]:
        """Each reading's gap ``(c,)`` after one more step, and that over what is allowed."""
        estimator, own = Estimator(misfit, variances), misfit.model.layout[loose.name]
        (errors,) = (block for block in misfit.model.blocks if isinstance(block, ReadingErrors))
        gaps = loose.scales @ (errors.values + estimator.answer()[own])
        spread = loose.scales**2 @ estimator.gain.diagonal()[own] + stated**2
        spread = spread + (given * stated[largest] / given[largest]) ** 2
        return gaps, gaps.abs() / torch.maximum(ALARM_SIGMAS * spread.sqrt(), AGREEMENT * size * arms)

    freed = Misfit.of(with_errors(loose), [term.data])
    if excess(freed, freed.working_variances)[1].max() <= 1:
        return []
    freed = fit_and_revise(freed.model, [replace(term.data, inflation=1.0)], [weigh_noise], tolerance=0.2)
    gaps, shares = excess(freed, freed.fitting_variances)
    if shares[worst := int(shares.argmax())] <= 1:
        return []
    said, found = (abs(float(each[worst])) * thickness for each in (given, given + gaps))
    return [
        "Not trusted: the readings of the load contradict the field. Beside number "
        f"{sections[largest].number + 1}, it makes number {sections[worst].number + 1} about {found:.3g}, "
        f"and not {said:.3g}. Check which column goes with which section, and each factor."
    ]
