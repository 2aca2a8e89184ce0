"""What is sought, and how. The fields are the config keys of the same names."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from torchdmol.errors import AccuracyWarning, InputError
from torchdmol.forward.cell.mesh import check_size
from torchdmol.forward.cell.riccati import Backend, check_backend
from torchdmol.forward.cell.solver import MEMORY_MB
from torchdmol.model.stiffness import SYMMETRIES, check_plane

Plane = Literal["stress", "strain"]
Switch = bool | Literal["auto"]
CameraMotion = Literal["auto", "fixed"]

_METHODS = ("auto", "preconditioned", "plain")
_SWITCHES = (
    "domain.refine_center",
    "domain.refine_faces",
    "specimen.refine_placement",
    "specimen.refine_tips",
    "data.finite_strain",
)


@dataclass(frozen=True)
class Unknowns:
    """What a fit looks for: the material, and the imperfections of the test.

    Attributes:
        sectors: The number of equal sectors that Adam and the search for interfaces work on.
        initial: The starting guess: six coefficients, a mapping of constants, or a ``Material``. ``None``
            finds an isotropic start from the data.
        symmetry: ``anisotropic``, ``orthotropic`` (with its angle unknown) or ``isotropic``. On a specimen,
            ``auto`` takes the simplest of them that the data supports, for each region.
        known: Entries ``{at_deg, ...}`` that fix the phase covering that angle: all of its constants, or
            only some, such as ``E``. Giving ``E`` or ``nu`` makes that phase isotropic; giving ``E1``,
            ``E2``, ``G12``, ``nu12`` or ``angle_deg`` makes it orthotropic. On a specimen,
            ``region`` names the place, and is ``base`` if left out.
        plane: ``stress`` or ``strain``, for engineering constants.
        refine_center: Fit the position of the singular point too. The domain moves with it. ``auto`` does so
            when the boundary is measured.
        refine_faces: Fit the directions of the faces too, with the same ``auto``.
        camera: ``auto`` allows for motion out of the plane when the boundary is measured, unless the data is
            from a stereo pair; ``fixed`` does not.
        widen_core: With a measured boundary, leave out more round the centre while the answer depends on it.
        refine_placement, refine_tips: Fit a specimen's shift and turn in the data, and its crack tips.
            ``auto`` keeps the given ones unless the data asks for others.
        thermal_strain, thermal_strain_std: The expansion since the reference image, and its deviation.
            ``None`` takes 1e-5 for a real test: data that is not synthetic, with a measured boundary.
        finite_strain: Allow for what small-strain theory leaves out. ``auto`` does so for a real test.
    """

    sectors: int = 16
    initial: Any = None
    symmetry: Literal["anisotropic", "orthotropic", "isotropic", "auto"] = "anisotropic"
    known: Sequence[Mapping[str, Any]] = ()
    plane: Plane = "stress"
    refine_center: Switch = "auto"
    refine_faces: Switch = "auto"
    camera: CameraMotion = "auto"
    widen_core: bool = True
    refine_placement: Switch = "auto"
    refine_tips: Switch = "auto"
    thermal_strain: float = 0.0
    thermal_strain_std: float | None = None
    finite_strain: Switch = "auto"

    def __post_init__(self) -> None:
        check_plane(self.plane)
        _require("material.sectors", self.sectors, 1 <= self.sectors <= 256, "between 1 and 256")
        classes = (*SYMMETRIES, "auto")
        _require("material.symmetry", self.symmetry, self.symmetry in classes, " or ".join(classes))
        for key in _SWITCHES:
            value = getattr(self, key.partition(".")[2])
            _require(key, value, value in (True, False, "auto"), "true, false or auto")
        _require("data.camera", self.camera, self.camera in ("auto", "fixed"), "auto or fixed")
        strain, std = self.thermal_strain, self.thermal_strain_std
        _require("data.thermal_strain", strain, abs(strain) < 0.1, "a strain: α ΔT, such as 6.9e-5")
        _require("data.thermal_strain_std", std, std is None or 0 <= std < 0.1, "a strain, and not negative")

    def changed(self, *names: str) -> dict[str, Any]:
        """The values of the named fields, less any that equals its default."""
        values = ((name, getattr(self, name), getattr(Unknowns, name)) for name in names)
        return {name: value for name, value, default in values if default is None or value != default}

    @property
    def first_symmetry(self) -> str:
        """The class to fit in. For ``auto``, a simpler one is chosen from that fit."""
        return "anisotropic" if self.symmetry == "auto" else self.symmetry


@dataclass(frozen=True)
class SolverSettings:
    """The forward solves of the Adam stage; see ``solve``. Order and elements are chosen where not given."""

    backend: Backend = "auto"
    order: int | None = None
    elements: int | None = None
    memory_mb: float = MEMORY_MB

    def __post_init__(self) -> None:
        check_backend(self.backend)
        check_size(1 if self.elements is None else self.elements, 1 if self.order is None else self.order)


@dataclass(frozen=True)
class AdamSettings:
    """The first stage: Adam on J = J₀ + η TV.

    Attributes:
        iterations: The most steps to take.
        lr: The peak rate, which falls to zero along a half cosine. For ``plain`` it is a change in the
            logarithm of the stiffness. For ``preconditioned``, 0.04 takes the whole of a short Newton step.
        tol: Stop once J has changed by less than this fraction for ten steps in a row. 0 never stops early.
        tv_weight: For ``plain``: η, in the data's units. ``None`` scales it to the strain energy.
        smoothing: For ``plain``: the length over which the displacement residual is smoothed, over √area.
        whiten_every: For ``plain``: every so many steps, restart Adam in coordinates whitened by the Hessian
            of J. This suits strains with little noise. 0 never does.
        method: ``preconditioned`` scales the gradient by the curvature, and takes η from the data. ``plain``
            is the paper's descent. ``auto`` is ``plain`` for strains, if one of its settings is changed,
            and before a refinement with a measured boundary.
    """

    iterations: int = 120
    lr: float = 0.04
    tol: float = 1e-5
    tv_weight: float | None = None
    smoothing: float = 0.06
    whiten_every: int = 0
    method: Literal["auto", "preconditioned", "plain"] = "auto"

    def __post_init__(self) -> None:
        for name in ("iterations", "tol", "tv_weight", "whiten_every"):
            value = getattr(self, name)
            _require(f"adam.{name}", value, value is None or 0 <= value < math.inf, "zero or positive")
        for name in ("lr", "smoothing"):
            _require(f"adam.{name}", getattr(self, name), 0 < getattr(self, name) < math.inf, "positive")
        _require("adam.method", self.method, self.method in _METHODS, " or ".join(_METHODS))
        if self.method == "preconditioned" and self._plain_keys():
            raise InputError(f"adam.method=preconditioned has no use for {', '.join(self._plain_keys())}.")

    def is_preconditioned(self, strains: bool) -> bool:
        """Whether ``method`` comes to ``preconditioned``, for data that is ``strains`` or displacements."""
        if strains and self.method == "preconditioned":
            raise InputError("adam.method=preconditioned needs displacements. For strains, leave it at auto.")
        return not (self.method == "plain" or strains or self._plain_keys())

    def _plain_keys(self) -> list[str]:
        names = ("tv_weight", "smoothing", "whiten_every")
        return [f"adam.{name}" for name in names if getattr(self, name) != getattr(AdamSettings, name)]


@dataclass(frozen=True)
class RefineSettings:
    """The second stage: Gauss-Newton on the displacement misfit. It chooses its own mesh and weights.

    Attributes:
        enabled: ``False`` runs Adam alone, to its end, with no interfaces and no error bars.
        max_phases: The most phases to look for.
    """

    enabled: bool = True
    max_phases: int = 8

    def __post_init__(self) -> None:
        _require("refine.max_phases", self.max_phases, self.max_phases >= 1, "at least 1")


def warn_of_unused(where: str, **arguments: object) -> None:
    """Warn of the ``arguments`` that are not ``None``: they were given, and do not apply there."""
    if names := ", ".join(name for name, value in arguments.items() if value is not None):
        warnings.warn(f"Not used: {names} cannot apply {where}.", AccuracyWarning, stacklevel=2)


def _require(key: str, value: Any, valid: bool, wish: str) -> None:
    if not valid:
        raise InputError(f"{key} must be {wish}; got {value!r}.")
