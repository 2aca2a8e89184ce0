"""Each region's stiffness as an Abaqus material, in the simplest form that holds it exactly.

Abaqus orders its components 11, 22, 33, 12, 13, 23, with engineering shear, and TYPE=ANISOTROPIC lists the
upper triangle of that matrix column by column. A plane test says nothing of the third direction. With no
coupling to it, σ33 = 0 and ε33 = 0 are one condition, so plane elements of either kind see the six
coefficients as they are.
"""

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.io.files import write_text
from torchdmol.io.results import SpecimenRun
from torchdmol.model.stiffness import from_constants, to_matrix

_IN_PLANE, _VALUES_PER_LINE = [0, 1, 3], 8
ORIENTATIONS = "orientations.inp"
_LONGEST_NAME = 60  # Abaqus allows 80


def write_cards(path: Path, run: SpecimenRun, plane: str, unit: str | None) -> None:
    """One ``*MATERIAL`` for each region; and in a file beside them, an ``*ORIENTATION`` for each with axes.

    Abaqus takes the first only outside a model's parts and assembly, and the second only inside.
    """
    if run.relative:
        raise InputError("The stiffness is known only as ratios, so there is no material card to write.")
    lines = [
        f"** From torchdmol: plane {plane}, moduli in {_label(unit) if unit else 'the unit of the input'}.",
        f"** X and Y are the axes of {'the material' if run.coupons else 'the data, with Y up'}.",
    ]
    if run.trusted is False:
        lines.append("** NOT TRUSTED: the error bars cannot be believed. See the report's warnings.")
    if run.grade:
        lines.append(f"** Grade of the fit: {run.grade}.")
    if run.identifiable is False:
        lines.append("** NOT IDENTIFIABLE: the data did not determine every constant. See the report.")
    taken, axes = set[str](), list[str]()
    for name, stiffness, constants in zip(
        run.material.names, run.material.stiffness, run.engineering, strict=True
    ):
        label = _label(name)
        while label.upper() in taken:
            label += "_"
        taken.add(label.upper())
        card, angle_deg = _card(label, stiffness, constants, plane)
        if angle_deg is not None:
            card.insert(0, f"** Give its section ORIENTATION={label}_axes, from {ORIENTATIONS}.")
            axes += _orientation(label, angle_deg)
        lines += ["**", *card]
    if axes:
        advice = "** Include this inside the *PART whose sections use it, if the model has parts."
        write_text(path.with_name(ORIENTATIONS), "\n".join([advice, *axes]) + "\n")
    write_text(path, "\n".join(lines) + "\n")


def _card(
    name: str, stiffness: Tensor, constants: Mapping[str, float], plane: str
) -> tuple[list[str], float | None]:
    """The material's lines, and the angle of its axes if it needs any."""
    material, (E, nu) = f"*MATERIAL, NAME={name}", (constants["E1"], constants["nu12"])
    # A thin sheet may have ν above 0.5, which Abaqus refuses for an isotropic material.
    if _reproduces({"E": E, "nu": nu}, stiffness, plane) and nu < 0.5:
        return [material, "*ELASTIC, TYPE=ISOTROPIC", _numbers([E, nu])], None
    if plane == "stress" and _reproduces(constants, stiffness, plane):
        return [
            "** For plane stress and shells. G13 and G23 were not measured, and are set to G12.",
            material,
            "*ELASTIC, TYPE=LAMINA",
            _numbers(constants[key] for key in ("E1", "E2", "nu12", "G12", "G12", "G12")),
        ], constants["angle_deg"]
    planar = to_matrix(stiffness).numpy()
    matrix = np.diag([0, 0, planar.diagonal()[:2].min(), 0, planar[2, 2], planar[2, 2]])
    matrix[np.ix_(_IN_PLANE, _IN_PLANE)] = planar
    values = matrix[np.tril_indices(6)]
    return [
        f"** For plane {plane} elements only. D3333, D1313 and D2323 were not measured, and only keep",
        "** the matrix positive definite. Results across the plane mean nothing.",
        material,
        "*ELASTIC, TYPE=ANISOTROPIC",
        *(
            _numbers(values[first : first + _VALUES_PER_LINE])
            for first in range(0, len(values), _VALUES_PER_LINE)
        ),
    ], 0.0


def _reproduces(constants: Mapping[str, float], stiffness: Tensor, plane: str) -> bool:
    """Whether these engineering constants give the ``stiffness (6,)``, to rounding."""
    try:
        other = None if None in constants.values() else from_constants(constants, plane=plane)
    except InputError:
        return False
    return other is not None and torch.allclose(other, stiffness, rtol=0, atol=1e-8 * float(stiffness.max()))


def _orientation(name: str, angle_deg: float) -> list[str]:
    """An ``*ORIENTATION`` card: a point on the material's first axis, and one on its second."""
    c, s = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    return [
        f"*ORIENTATION, NAME={name}_axes",
        _numbers([c, s, 0, -s, c, 0]),
        "3, 0.",
    ]


def _numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value + 0.0:.9E}" if value else "0." for value in values)


def _label(text: str) -> str:
    """A name that needs no quotes, and starts with a letter."""
    label = re.sub(r"\W", "_", text, flags=re.ASCII)[:_LONGEST_NAME]
    return label if label[:1].isalpha() else f"region_{label}"
