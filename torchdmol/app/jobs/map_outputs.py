"""A map's files for other programs, and for the next run."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from torchdmol.app.config.regions import regions_config
from torchdmol.app.config.setup import Setup
from torchdmol.app.folder import REGIONS_CONFIG
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.io.export import write_field, write_map, write_vtu
from torchdmol.io.files import write_text
from torchdmol.io.results import Result
from torchdmol.io.sampling import FieldMesh, sample_specimen
from torchdmol.model.stiffness import NAMES, engineering_constants


def export_map(setup: Setup, fit: MapFit, folder: Path, result: Result) -> FieldMesh:
    """Write a map's CSV, VTU and config of regions. Returns the fields, as sampled for the VTU."""
    columns, labels, points = _columns(fit), fit.labels.numpy(), fit.data.points
    names = np.array(fit.material.names)[labels]
    write_map(folder / "map.csv", points.numpy(), fit.cell_at(points).numpy(), columns | {"region": names})
    fields = sample_specimen(fit.solution)
    fields = replace(fields, region=labels[fields.element])
    write_vtu(folder / "fields.vtu", fields, columns)
    if setup.config.refine.enabled:
        _write_config(setup, fit, folder / REGIONS_CONFIG, result.runs[0].realization)
    return fields


def _columns(fit: MapFit) -> dict[str, np.ndarray]:
    columns = dict(zip(NAMES, fit.stiffness.T, strict=True))
    columns |= engineering_constants(fit.stiffness, plane=fit.plane) | {"factor": fit.factor}
    if fit.uncertainty is not None and fit.resolved is not None:
        columns |= {"uncertainty": fit.uncertainty, "resolved": fit.resolved.int()}
    return {name: column.numpy() for name, column in columns.items()}


def _write_config(setup: Setup, fit: MapFit, path: Path, realization: int) -> None:
    """Write the regions' config, with any synthetic data beside it: other regions would make other data."""
    path.parent.mkdir(exist_ok=True)
    simulated = path.with_name("simulated.csv") if setup.config.data.is_synthetic() else None
    if simulated:
        noisy = setup.noisy([realization])
        write_field(simulated, noisy.with_values(noisy.values[0]), setup.config.data.unit)
    write_text(path, regions_config(setup.config, fit.outlines, fit.symmetry[-1], simulated))
