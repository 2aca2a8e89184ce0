"""Stiffness and interfaces of flat specimens and round cracks, from measured displacement fields."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from torchdmol.errors import AccuracyWarning, InputError, SolverError, TorchDmolError

if TYPE_CHECKING:
    from torchdmol.forward.api import solve
    from torchdmol.forward.body.solution import BodySolution
    from torchdmol.forward.cell.solution import Solution
    from torchdmol.forward.fracture import Fracture, SingularPoint, fracture_parameters
    from torchdmol.inverse.api import fit_field, invert, invert_batch, invert_map
    from torchdmol.inverse.energy.functional import EnergyFunctional
    from torchdmol.inverse.energy.module import SectorStiffness
    from torchdmol.inverse.energy.partition import Partition
    from torchdmol.inverse.energy.penalty import (
        AdaptiveTV,
        Tikhonov,
        TotalVariation,
        no_penalty,
        total_variation,
    )
    from torchdmol.inverse.energy.plugins import Plugins
    from torchdmol.inverse.energy.schedule import default_schedule
    from torchdmol.inverse.floor import error_floor
    from torchdmol.inverse.result import Fit, SpecimenFit
    from torchdmol.inverse.settings import AdamSettings, RefineSettings, SolverSettings, Unknowns
    from torchdmol.inverse.synthetic import add_noise, synthesize, synthesize_strain
    from torchdmol.inverse.workflows.coupons.forecast import predict_errors
    from torchdmol.inverse.workflows.coupons.result import Forecast, JointFit
    from torchdmol.inverse.workflows.coupons.together import invert_together
    from torchdmol.inverse.workflows.maps.result import MapFit
    from torchdmol.inverse.workflows.maps.settings import MapSettings
    from torchdmol.inverse.workflows.series.result import SeriesFit
    from torchdmol.inverse.workflows.series.run import invert_series
    from torchdmol.io.readers import FieldFile, read_field
    from torchdmol.io.results import Result, load_result
    from torchdmol.model.domain import Domain
    from torchdmol.model.load import Arc, EdgeLoad, Load
    from torchdmol.model.material import Material
    from torchdmol.model.materials import Materials
    from torchdmol.model.measurement import Measurement
    from torchdmol.model.reading import Reading
    from torchdmol.model.series import Coupon, Step
    from torchdmol.model.specimen import Specimen

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "AdamSettings",
    "AdaptiveTV",
    "Arc",
    "BodySolution",
    "Coupon",
    "Domain",
    "EdgeLoad",
    "EnergyFunctional",
    "FieldFile",
    "Fit",
    "Forecast",
    "Fracture",
    "InputError",
    "JointFit",
    "Load",
    "MapFit",
    "MapSettings",
    "Material",
    "Materials",
    "Measurement",
    "Partition",
    "Plugins",
    "Reading",
    "RefineSettings",
    "Result",
    "SectorStiffness",
    "SeriesFit",
    "SingularPoint",
    "Solution",
    "SolverError",
    "SolverSettings",
    "Specimen",
    "SpecimenFit",
    "Step",
    "Tikhonov",
    "TorchDmolError",
    "TotalVariation",
    "Unknowns",
    "add_noise",
    "default_schedule",
    "error_floor",
    "fit_field",
    "fracture_parameters",
    "invert",
    "invert_batch",
    "invert_map",
    "invert_series",
    "invert_together",
    "load_result",
    "no_penalty",
    "predict_errors",
    "read_field",
    "solve",
    "synthesize",
    "synthesize_strain",
    "total_variation",
]

# Names load on first use, so that the command can answer --help or a mistyped key without waiting for torch.
_HOMES = {
    "forward.api": ["solve"],
    "forward.body.solution": ["BodySolution"],
    "forward.cell.solution": ["Solution"],
    "forward.fracture": ["Fracture", "SingularPoint", "fracture_parameters"],
    "inverse.api": ["fit_field", "invert", "invert_batch", "invert_map"],
    "inverse.energy.functional": ["EnergyFunctional"],
    "inverse.energy.module": ["SectorStiffness"],
    "inverse.energy.partition": ["Partition"],
    "inverse.energy.penalty": ["AdaptiveTV", "Tikhonov", "TotalVariation", "no_penalty", "total_variation"],
    "inverse.energy.plugins": ["Plugins"],
    "inverse.energy.schedule": ["default_schedule"],
    "inverse.floor": ["error_floor"],
    "inverse.result": ["Fit", "SpecimenFit"],
    "inverse.settings": ["AdamSettings", "RefineSettings", "SolverSettings", "Unknowns"],
    "inverse.synthetic": ["add_noise", "synthesize", "synthesize_strain"],
    "inverse.workflows.coupons.forecast": ["predict_errors"],
    "inverse.workflows.coupons.result": ["Forecast", "JointFit"],
    "inverse.workflows.coupons.together": ["invert_together"],
    "inverse.workflows.maps.result": ["MapFit"],
    "inverse.workflows.maps.settings": ["MapSettings"],
    "inverse.workflows.series.result": ["SeriesFit"],
    "inverse.workflows.series.run": ["invert_series"],
    "io.readers": ["FieldFile", "read_field"],
    "io.results": ["Result", "load_result"],
    "model.domain": ["Domain"],
    "model.load": ["Arc", "EdgeLoad", "Load"],
    "model.material": ["Material"],
    "model.materials": ["Materials"],
    "model.measurement": ["Measurement"],
    "model.reading": ["Reading"],
    "model.series": ["Coupon", "Step"],
    "model.specimen": ["Specimen"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"torchdmol.{home}"), name)
    raise AttributeError(f"module 'torchdmol' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
