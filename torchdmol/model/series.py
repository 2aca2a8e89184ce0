"""The parts of a whole test: the steps of a series, and the coupons of one material."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchdmol.errors import InputError
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import as_number, as_std


@dataclass(frozen=True)
class Step:
    """One image of a series. All steps are measured from the same reference image.

    Args:
        data: The field, or a function that reads it. That is called whenever the field is needed, so a long
            series is never held in memory. If it raises ``InputError``, only this step is lost.
        force: The load cell's reading, with its sign, if it is known.
        name: What messages call the step.
        forces: The readings of other load cells, by the names that the load's readings give them.
    """

    data: Measurement | Callable[[], Measurement]
    force: float | None = None
    name: str = ""
    forces: Mapping[str, float | None] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (isinstance(self.data, Measurement) or callable(self.data)):
            raise InputError("A Step takes a Measurement, or a function that gives one.")
        if self.force is not None:
            object.__setattr__(self, "force", as_number(self.force, "The force of a step"))
        known = {
            name: as_number(each, f"A step's {name}")
            for name, each in self.forces.items()
            if each is not None
        }
        object.__setattr__(self, "forces", known)

    def read(self) -> Measurement:
        """Read and check the step's field of displacements."""
        data: Any = self.data if isinstance(self.data, Measurement) else self.data()
        if not isinstance(data, Measurement) or data.is_strain or data.values.ndim != 2:
            raise InputError("A step is one Measurement of displacements, with no batch.")
        return data


@dataclass(frozen=True)
class Coupon:
    """One of several specimens that are cut from the same materials. Regions of one name are of one material.

    Args:
        data: One field, or the steps of a series. A coupon that is only planned has none.
        angle_deg: The direction of the material's x axis, anticlockwise from that of this coupon's data.
        exclude_radius, exclude_faces: As in ``invert``.
        angle_std_deg: One standard deviation of ``angle_deg``. ``None`` takes 1° for measured data, and 0
            for synthetic data.
    """

    specimen: Specimen
    load: Load
    data: Measurement | Sequence[Step] | None = None
    angle_deg: float = 0.0
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    angle_std_deg: float | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.specimen, Specimen) and isinstance(self.load, Load)):
            raise InputError("A Coupon takes a Specimen and a Load, in that order.")
        object.__setattr__(self, "angle_deg", as_number(self.angle_deg, "A coupon's angle_deg"))
        object.__setattr__(self, "angle_std_deg", as_std(self.angle_std_deg, "specimen.angle_std_deg"))

    @property
    def exclusions(self) -> dict[str, float]:
        """``exclude_radius`` and ``exclude_faces``, as keywords."""
        return {"exclude_radius": self.exclude_radius, "exclude_faces": self.exclude_faces}
