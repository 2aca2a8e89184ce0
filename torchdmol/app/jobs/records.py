"""The entries of ``result.json``, from the library's results. ``io.results`` reads them back."""

from collections.abc import Iterable
from dataclasses import asdict

import torch

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs import maps, phases, regions
from torchdmol.app.jobs.entries import Record, verdict_entries
from torchdmol.app.jobs.steps import series_record
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.maps.result import MapFit

_EXPONENTS = 12
_FILE_FACTS = (
    "format",
    "columns",
    "unit",
    "y_direction",
    "positions",
    "points_read",
    "dropped",
    "notes",
    "sha256",
)


def job_record(setup: Setup, points_used: int | None) -> Record:
    """The record of the whole job. ``points_used`` is ``None`` where there is no data or no body."""
    config, file, data = setup.config, setup.file, None
    if file is not None:
        data = {key: getattr(file, key) for key in _FILE_FACTS} | {"points_used": points_used}
    elif points_used is not None:
        data = {"format": "synthetic", "points_read": len(setup.clean), "points_used": points_used}
    units = {"length": config.data.unit if file is None else file.unit, "stress": config.material.unit}
    series = {} if setup.series is None else {"series": series_record(setup.series, config.output.against)}
    return {"task": config.task, "units": units, "data": data, **series, "config": asdict(config)}


def solution_record(solution: Solution | BodySolution) -> Record:
    """How the field was computed, and a domain's exponents. A specimen's go with its singular points."""
    mesh = solution.mesh
    solver: Record = {
        "order": mesh.order,
        "elements": len(mesh),
        "unknowns": mesh.size,
        "residual": float(solution.residual),
        "error_estimate": solution.error_estimate,
    }
    if isinstance(solution, BodySolution):
        return {"solver": solver | {"cells": len(solution.cells)}}
    exponents = torch.view_as_real(solution.exponents[:_EXPONENTS]).tolist()
    return {"exponents": exponents, "solver": {"backend": solution.backend, **solver}}


def truth_record(setup: Setup) -> list[Record]:
    """The phases or regions that an inversion should find."""
    return regions.truth(setup) if setup.config.has_specimen() else phases.truth(setup)


def forward_record(setup: Setup, solution: Solution | BodySolution, notes: Iterable[str]) -> Record:
    """The record of a run whose material was given."""
    warnings = list(notes)
    if isinstance(solution, BodySolution):
        own = regions.solved(setup, solution, warnings)
    else:
        own = phases.solved(setup, solution, warnings)
    return {"realization": 0, **own, "warnings": warnings}


def fit_record(setup: Setup, fit: Fit | SpecimenFit, realization: int, notes: Iterable[str]) -> Record:
    """The record of a run that was fitted to data."""
    warnings = list(dict.fromkeys([*notes, *fit.warnings]))
    own = (
        phases.fitted(setup, fit, warnings) if isinstance(fit, Fit) else regions.fitted(setup, fit, warnings)
    )
    record: Record = {
        "realization": realization,
        **own,
        **verdict_entries(fit),
        "imperfections": {name: estimate._asdict() for name, estimate in fit.imperfections.items()},
        "identifiable": fit.identifiable,
        "free_combinations": list(fit.free_combinations),
        "relative": fit.relative,
        "warnings": warnings,
        "misfit_rms": fit.misfit_rms,
        "noise_std": fit.noise_std,
        "correlation_length": fit.correlation_length,
        "outliers": len(fit.outliers),
    }
    if isinstance(fit, MapFit):
        record |= maps.fitted(setup, fit, record["regions"])
    elif setup.config.is_inversion():
        record["l1_error"] = None if fit.relative else setup.error_of(fit.material)
    if setup.config.is_inversion():
        record["covariance"] = None if fit.covariance is None else fit.covariance.tolist()
    return record
