"""What a domain's run has of its own in ``result.json``: phases, centre and fracture parameters."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import torch

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.entries import (
    Record,
    coefficients,
    found_entries,
    fracture_entry,
    given_entries,
    last_terms,
    merged,
)
from torchdmol.errors import SolverError
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.fracture import Fracture, fracture_parameters
from torchdmol.inverse.result import Fit
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material


def truth(setup: Setup) -> list[Record]:
    """The phases of ``material.phases``."""
    return _phases(_over_span(setup.material, setup.body))


def solved(setup: Setup, solution: Solution, warnings: list[str]) -> Record:
    """The entries of a forward run. What goes wrong is added to ``warnings``."""
    return {
        "phases": _given(setup, setup.given_material, setup.body),
        "center": list(solution.domain.center),
        "fracture": _fracture(setup, partial(fracture_parameters, solution), warnings),
    }


def fitted(setup: Setup, fit: Fit, warnings: list[str]) -> Record:
    """The entries of a fitted run. What goes wrong is added to ``warnings``."""
    record: Record = {
        "center": list(fit.domain.center),
        "center_std": None if fit.center_std is None else fit.center_std.tolist(),
        "fracture": _fracture(setup, fit.fracture, warnings, relative=fit.relative),
    }
    if setup.config.task != "invert":
        return {"phases": _given(setup, fit.material, fit.domain), **record}
    phases, edge_std = merged(_phases(fit.material), found_entries(fit)), fit.edge_std_deg
    if edge_std is not None:
        for index, phase in enumerate(phases):
            phase["from_deg_std"], phase["to_deg_std"] = edge_std[index : index + 2].tolist()
    adam = fit.adam and {
        "iterations": fit.adam.iterations,
        "seconds": fit.adam.seconds,
        "l1_error": None if fit.relative else setup.error_of(fit.adam.material),
        **last_terms(fit.adam.energy, fit.adam.penalty, fit.adam.weight),
        "phases": _phases(fit.adam.material),
    }
    return {"phases": phases, **record, "adam": adam}


def _phases(material: Material) -> list[Record]:
    edges = material.edges_deg
    return [
        {"from_deg": first, "to_deg": last, "stiffness": coefficients(stiffness)}
        for first, last, stiffness in zip(edges, edges[1:], material.stiffness, strict=False)
    ]


def _given(setup: Setup, material: Material, domain: Domain) -> list[Record]:
    material = _over_span(material, domain)
    return merged(_phases(material), given_entries(material.stiffness, setup.config.material.plane))


def _over_span(material: Material, domain: Domain) -> Material:
    """The material, with its phases made to begin and end at the faces of an open domain."""
    if domain.closed:
        return material
    angles = torch.tensor([domain.start, *material.interfaces(domain), domain.stop], dtype=torch.float64)
    edges = [round(math.degrees(angle), 10) for angle in angles.tolist()]
    return Material(material.at((angles[1:] + angles[:-1]) / 2), edges)


def _fracture(
    setup: Setup, read: Callable[..., Fracture], warnings: list[str], relative: bool = False
) -> Record | None:
    try:
        with collecting(warnings):
            return fracture_entry(read(**asdict(setup.config.fracture)), relative=relative)
    except SolverError as error:
        warnings.append(f"There are no fracture parameters. {error}")
        return None
