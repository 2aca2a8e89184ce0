"""The four tasks. Each gives a record for ``result.json``, and what the figures need."""

from contextlib import closing

import torch

from torchdmol.app.config.schema import Config
from torchdmol.app.config.specimen import Specimen
from torchdmol.app.display.board import Board
from torchdmol.app.folder import RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.inversion import Inversion
from torchdmol.app.jobs.outputs import Outcome, write_outputs
from torchdmol.app.jobs.records import (
    fit_record,
    forward_record,
    job_record,
    over_span,
    phase_records,
    solution_record,
)
from torchdmol.errors import TorchDmolError
from torchdmol.forward.api import solve
from torchdmol.inverse.api import fit_field
from torchdmol.inverse.result import Fit
from torchdmol.inverse.floor import error_floor
from torchdmol.inverse.synthetic import noise_std
from torchdmol.io.readers import FieldFile
from torchdmol.model.measurement import usable


def perform(config: Config, file: FieldFile | None, folder: RunFolder) -> None:
    """Do the config's task, and write all that it gives into the folder."""
    threads = config.threads or folder.launch.threads
    if threads is not None and threads != torch.get_num_threads():
        torch.set_num_threads(threads)
    specimen = Specimen(config, file)
    with closing(Board(folder.path)) as board, collecting(specimen.warnings) as notes:
        if config.task == "invert":
            outcome = _invert(specimen, folder, board, notes)
        else:
            outcome = {"forward": _forward, "fracture": _fracture, "inspect": _inspect}[config.task](
                specimen, notes
            )
        write_outputs(specimen, outcome, folder, board)


def _invert(specimen: Specimen, folder: RunFolder, board: Board, notes: list[str]) -> Outcome:
    truth = specimen.material
    specimen.noisy()  # a fault here would otherwise be met, and recorded, by each realization in turn
    inversion = Inversion(specimen, folder, board, notes)
    runs = inversion.run()
    fit, steps = inversion.first_fit()
    record = job_record(specimen, len(fit.data)) | solution_record(fit.solution) | {"runs": runs}
    if truth is not None:
        record |= {
            "truth": phase_records(over_span(truth, specimen.domain)),
            "error_floor": _floor(specimen, fit),
        }
    return Outcome(record, fit.solution, fit.data, fit.residual, fit.outliers, fit.adam, steps)


def _floor(specimen: Specimen, fit: Fit) -> float | None:
    """The floor for the noise that was added, where it can be had. A result does not depend on it."""
    level = specimen.config.noise.level
    load_unknown = specimen.load.measured and specimen.file is not None
    if level == 0 or load_unknown or fit.relative or fit.data.is_strain:
        return None
    points = specimen.clean.within(specimen.domain, **specimen.exclusions).points
    body = (specimen.domain, specimen.given_material, specimen.true_load)
    noise = noise_std(specimen.clean, level)
    try:
        return error_floor(*body, points, noise, unknowns=specimen.unknowns, measured=specimen.load.measured)
    except TorchDmolError:
        return None


def _forward(specimen: Specimen, notes: list[str]) -> Outcome:
    keys = specimen.config.solver
    solution = solve(
        specimen.domain,
        specimen.given_material,
        specimen.true_load,
        tolerance=None if specimen.mesh_given else keys.tolerance,
        order=keys.order,
        elements=keys.elements,
        backend=keys.backend,
        memory_mb=keys.memory_mb,
    )
    run, data, residual = forward_record(specimen, solution, notes), None, None
    if specimen.file is not None:
        data = specimen.noisy().within(specimen.domain, **specimen.exclusions)
        residual = data.values - solution.displacement(data.points)
        run["misfit_rms"] = float(residual.square().mean().sqrt())
    record = job_record(specimen, None if data is None else len(data)) | solution_record(solution)
    return Outcome(record | {"runs": [run]}, solution, data, residual)


def _fracture(specimen: Specimen, notes: list[str]) -> Outcome:
    config, data = specimen.config, specimen.noisy()
    fit = fit_field(
        specimen.domain,
        specimen.given_material,
        specimen.load,
        data,
        plane=config.material.plane,
        **specimen.imperfections,
        **specimen.exclusions,
    )
    record = job_record(specimen, len(fit.data)) | solution_record(fit.solution)
    record["runs"] = [fit_record(specimen, fit, 0, notes)]
    return Outcome(record, fit.solution, fit.data, fit.residual, fit.outliers)


def _inspect(specimen: Specimen, notes: list[str]) -> Outcome:
    data = specimen.noisy()
    used = None
    if specimen.config.domain.has_boundary():
        used = int(usable(specimen.domain, data.points, **specimen.exclusions).sum())
    record = job_record(specimen, used)
    record["data"]["extent"] = torch.stack([data.points.amin(0), data.points.amax(0)], 1).tolist()
    return Outcome(record | {"runs": []}, data=data)
