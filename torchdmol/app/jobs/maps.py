"""What a map's run has of its own in ``result.json``. The truth enters here, after the fit."""

import shapely
import torch
from torch import Tensor

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.entries import Record, last_terms, merged
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.workflows.maps.result import MapFit


def fitted(setup: Setup, fit: MapFit, regions: list[Record]) -> Record:
    """The map's entries of a run, with each of the ``regions`` given its place."""
    areas, resolved = fit.cells.areas, fit.resolved
    truth = None if setup.material is None or fit.relative else _true_stiffness(setup, fit.data.points)
    cells = fit.cell_at(fit.data.points)

    def error(stiffness: Tensor) -> float | None:
        return None if truth is None else float((stiffness[cells] - truth).abs().sum() / truth.abs().sum())

    own = {
        "cells": len(areas),
        "factor_range": [float(fit.factor.min()), float(fit.factor.max())],
        "resolution": fit.resolution,
        "uncertainty": None if fit.uncertainty is None else float(fit.cells.median(fit.uncertainty[:, None])),
        "resolved_share": None if resolved is None else float(areas[resolved].sum() / areas.sum()),
        "outlines": list(fit.outlines),
        "adam": {
            "iterations": len(fit.history),
            "l1_error": error(fit.adam_stiffness),
            **last_terms(fit.history[:, 1], fit.penalty, fit.weight),
        },
    }
    places = [_place(fit, fit.labels == number) for number in range(len(regions))]
    return {"regions": merged(regions, places), "map": own, "l1_error": error(fit.stiffness)}


def shape_errors(setup: Setup, cells: Triangles, stiffness: Tensor) -> Tensor:
    """The L¹ error ``(R,)`` of maps ``(R, T, 6)`` that have no scale yet, once given that of the truth."""
    truth = _true_stiffness(setup, cells.centers)
    size = truth.abs().sum(-1) @ cells.areas
    scaled = stiffness * (size / (stiffness.abs().sum(-1) @ cells.areas))[:, None, None]
    return (scaled - truth).abs().sum(-1) @ cells.areas / size


def _true_stiffness(setup: Setup, points: Tensor) -> Tensor:
    labels = torch.zeros(len(points), dtype=torch.long)
    for number, sheet in enumerate(setup.body.region_sheets[1:], 1):
        labels[torch.from_numpy(shapely.intersects_xy(sheet, *points.numpy().T))] = number
    return setup.material.stiffness[labels]


def _place(fit: MapFit, mask: Tensor) -> Record:
    areas = fit.cells.areas[mask]
    return {"area": float(areas.sum()), "center": (areas @ fit.cells.centers[mask] / areas.sum()).tolist()}
