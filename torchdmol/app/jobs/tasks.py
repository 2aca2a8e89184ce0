"""The four tasks, for either kind of body. Each gives a record, and what the figures need."""

from contextlib import closing

import torch

from torchdmol.app.config.domain import DomainSetup
from torchdmol.app.config.schema import Config
from torchdmol.app.config.setup import Setup
from torchdmol.app.config.specimen import SpecimenSetup
from torchdmol.app.display.board import Board
from torchdmol.app.folder import RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.inspection import inspection_record
from torchdmol.app.jobs.inversion import Inversion
from torchdmol.app.jobs.outputs import Outcome, write_outputs
from torchdmol.app.jobs.records import fit_record, forward_record, job_record, solution_record, truth_record
from torchdmol.errors import TorchDmolError
from torchdmol.inverse.api import fit_field
from torchdmol.inverse.floor import error_floor
from torchdmol.inverse.result import BaseFit
from torchdmol.inverse.synthetic import noise_std
from torchdmol.io.readers import FieldFile


def perform(config: Config, file: FieldFile | None, folder: RunFolder) -> None:
    """Do the config's task, and write all that it gives into the folder."""
    threads = config.threads or folder.launch.threads
    if threads is not None and threads != torch.get_num_threads():
        torch.set_num_threads(threads)
    setup = SpecimenSetup(config, file) if config.has_specimen() else DomainSetup(config, file)
    with closing(Board(folder.path)) as board, collecting(setup.warnings) as notes:
        if config.task == "invert":
            outcome = _invert(setup, folder, board, notes)
        else:
            outcome = {"forward": _forward, "fracture": _fracture, "inspect": _inspect}[config.task](
                setup, notes
            )
        write_outputs(setup, outcome, folder, board)


def _invert(setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> Outcome:
    truth = setup.material
    setup.noisy()  # a fault here would otherwise be met, and recorded, by each realization in turn
    inversion = Inversion(setup, folder, board, notes)
    runs = inversion.run()
    fit, steps = inversion.first_fit()
    record = job_record(setup, len(fit.data)) | solution_record(fit.solution) | {"runs": runs}
    if truth is not None:
        record |= {"truth": truth_record(setup), "error_floor": _floor(setup, fit)}
    return Outcome(record, fit.solution, fit.data, fit.residual, fit.outliers, fit.adam, steps)


def _floor(setup: Setup, fit: BaseFit) -> float | None:
    """The floor for the noise that was added, where it can be had. A result does not depend on it."""
    level = setup.config.noise.level
    load_unknown = setup.load.measured and setup.file is not None
    if level == 0 or load_unknown or fit.relative or fit.data.is_strain:
        return None
    points = setup.used(setup.clean).points
    body = (setup.body, setup.given_material, setup.true_load)
    noise = noise_std(setup.clean, level)
    try:
        return error_floor(*body, points, noise, unknowns=setup.unknowns, measured=setup.load.measured)
    except TorchDmolError:
        return None


def _forward(setup: Setup, notes: list[str]) -> Outcome:
    solution = setup.solved()
    run, data, residual = forward_record(setup, solution, notes), None, None
    if setup.file is not None:
        data = setup.used(setup.noisy())
        residual = data.values - solution.displacement(data.points)
        run["misfit_rms"] = float(residual.square().mean().sqrt())
    record = job_record(setup, None if data is None else len(data)) | solution_record(solution)
    return Outcome(record | {"runs": [run]}, solution, data, residual)


def _fracture(setup: Setup, notes: list[str]) -> Outcome:
    config, data = setup.config, setup.noisy()
    fit = fit_field(
        setup.body,
        setup.given_material,
        setup.load,
        data,
        plane=config.material.plane,
        **setup.imperfections,
        **setup.exclusions,
    )
    record = job_record(setup, len(fit.data)) | solution_record(fit.solution)
    record["runs"] = [fit_record(setup, fit, 0, notes)]
    return Outcome(record, fit.solution, fit.data, fit.residual, fit.outliers)


def _inspect(setup: Setup, notes: list[str]) -> Outcome:
    data = setup.noisy()
    record = job_record(setup, int(setup.usable(data.points).sum()) if setup.config.has_body() else None)
    record["data"]["extent"] = torch.stack([data.points.amin(0), data.points.amax(0)], 1).tolist()
    return Outcome(record | {"inspection": inspection_record(setup, data), "runs": []}, data=data)
