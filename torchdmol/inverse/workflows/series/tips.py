"""The fracture parameters of one step of a series."""

import math
from dataclasses import replace
from typing import Any, TypeVar

import torch

from torchdmol.forward.cell.modes import Spectrum
from torchdmol.forward.fracture import Fracture, Intensity, fracture_parameters
from torchdmol.forward.fracture_errors import LowModes, with_errors
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.workflows.series.step_fit import StepFitter

Part = TypeVar("Part", bound=Fracture | Intensity)


def step_tips(
    fitter: StepFitter, misfit: Misfit[Any], combined_tips: list[Any], scale: float, **reference: Any
) -> list[Fracture]:
    """One step's fracture parameters. Errors are its noise, plus ``scale`` times the combined field's."""
    tips, found = fitter.tips(misfit), []
    modes = [LowModes.of(cell) for cell, _ in tips]
    readout = torch.cat([each.readout @ rim for each, (_, rim) in zip(modes, tips, strict=True)])
    covariance, start = assess(misfit, readouts=[readout]), misfit.model.layout.size
    for (cell, _), each, whole in zip(tips, modes, combined_tips, strict=True):
        own, start = slice(start, start + len(each.readout)), start + len(each.readout)
        steps = covariance.diagonal()[own].sqrt()
        fields = [
            cell,
            *(cell.with_boundary(cell.boundary_displacement + way) for way in (each.shapes * steps).T),
        ]
        weights = covariance[own, own] / steps / steps[:, None]
        tip = with_errors(
            fracture_parameters(cell, **reference),
            map(Spectrum, fields),
            weights,
            reference.get("reference_deg"),
        )
        pairs = zip(tip.intensities, whole.intensities, strict=False)
        tip = replace(
            _widened(tip, whole, scale), intensities=tuple(_widened(*pair, scale) for pair in pairs)
        )
        found.append(replace(whole, **vars(tip)))
    return found


def _widened(own: Part, whole: Part, scale: float) -> Part:
    stds: dict[str, Any] = {
        name: math.hypot(value, scale * (getattr(whole, name) or 0))
        for name, value in vars(own).items()
        if name.endswith("_std") and value is not None
    }
    return replace(own, **stds)
