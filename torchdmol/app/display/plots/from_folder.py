"""The subject of the figures, from a stored result and the ``fields.vtu`` beside it."""

import cmath
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchdmol.app.display.plots.subject import SavedMap, Subject
from torchdmol.errors import InputError
from torchdmol.inverse.workflows.coupons.result import Drawing
from torchdmol.io.export import read_vtu
from torchdmol.io.results import Result, Run, SpecimenRun
from torchdmol.io.sampling import FieldGrid, FieldMesh
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.reading import readings_of
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import NAMES

_SHAPES = ("outline", "holes", "cracks", "regions", "window", "loaded")
_PLACEMENT = ("placement_shift_x", "placement_shift_y", "placement_turn_deg")


def subject_of_result(result: Result) -> Subject:
    """All that can be drawn of a stored result. If its DXF file has gone, only the numbers are left."""
    with suppress(InputError):
        if result.config.get("coupons") or result.task == "plan":
            return Subject(result, coupons=_coupons(result.config))
        if result.runs:
            return _with_body(result)
    return Subject(result)


def _with_body(result: Result) -> Subject:
    run, path = result.runs[0], result.folder and result.folder / "fields.vtu"
    fields, columns = read_vtu(path) if path and path.is_file() else (None, {})
    subject = Subject(result, fields=None if fields is None else lambda: fields)
    if isinstance(run, Run):
        return replace(subject, body=_domain(result.config["domain"], run, fields))
    specimen, load, _ = _drawing(result.config["specimen"], result.config["load"])
    x, y, angle = (run.imperfections.get(name, {"value": 0.0})["value"] for name in _PLACEMENT)
    turn = cmath.exp(1j * math.radians(angle))
    motion = turn, (1 - turn) * complex(*specimen.sheet.centroid.coords[0]) + complex(x, y)
    specimen = (specimen.with_regions([]) if run.map else specimen).placed(*motion)
    saved = _map(run, columns, specimen, motion) if columns else None
    return replace(subject, body=specimen, load=load, map=saved)


def _domain(keys: Mapping[str, Any], run: Run, fields: FieldGrid | FieldMesh | None) -> Domain | None:
    """The domain about the fitted centre, between the fitted faces. Only the fields show a found radius."""
    faces = run.material.edges_deg[0], run.material.edges_deg[-1]
    if keys["center"] == "auto":
        radius = keys["radius"] or (fields and np.linalg.norm(fields.points - run.center, axis=-1).max())
        return Domain(radius, center=run.center, span_deg=faces) if radius else None
    radius, center = None if keys["polygon"] else keys["radius"], keys["center"] or (0, 0)
    domain = Domain(radius, polygon=keys["polygon"], center=center, span_deg=keys["span_deg"]).moved(
        run.center
    )
    is_turned = not domain.closed and math.dist(faces, domain.span_deg) > 1e-7
    return domain.turned(*map(math.radians, faces)) if is_turned else domain


def _drawing(specimen: Mapping[str, Any], load: Mapping[str, Any]) -> Drawing:
    return Drawing(
        Specimen(**{key: _scaled(specimen[key]) for key in _SHAPES if specimen[key]}),
        Load(
            **{key: load[key] for key in ("force", "section", "direction_deg")},
            sections=readings_of(load.get("sections")),
        ),
        float(specimen["angle_deg"]),
    )


def _scaled(shapes: Any) -> Any:
    """A stored DXF shape that has no scale was taken as drawn."""
    if isinstance(shapes, list):
        return [_scaled(each) for each in shapes]
    return {"scale": 1, **shapes} if isinstance(shapes, Mapping) and "dxf" in shapes else shapes


def _coupons(config: Mapping[str, Any]) -> dict[str, Drawing]:
    drawings = {}
    for number, entry in enumerate(config["coupons"] or [{"name": "specimen"}], 1):
        angle = {"angle_deg": entry.get("angle_deg", config["specimen"]["angle_deg"])}
        specimen = config["specimen"] | angle | (entry.get("specimen") or {})
        drawings[str(entry.get("name", number))] = _drawing(
            specimen, config["load"] | (entry.get("load") or {})
        )
    return drawings


def _map(
    run: SpecimenRun, columns: Mapping[str, np.ndarray], specimen: Specimen, motion: tuple[complex, complex]
) -> SavedMap:
    assert run.map is not None
    values = {name: torch.from_numpy(column) for name, column in columns.items()}
    return SavedMap(
        stiffness=torch.stack([values[name] for name in NAMES], 1),
        uncertainty=values.get("uncertainty"),
        resolved=values["resolved"].bool() if "resolved" in values else None,
        resolution=run.map["resolution"],
        outlines=run.map["outlines"],
        material=run.material,
        symmetry=run.symmetry,
        plane=run.plane,
        specimen=specimen,
        motion=motion,
    )
