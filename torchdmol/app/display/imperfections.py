"""The fitted imperfections, in words that an experimenter can act on."""

import re
from collections.abc import Mapping, Sequence

from torchdmol.app.display.formatting import estimate, number
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.inverse.statistics.thresholds import DECISION_SIGMAS
from torchdmol.io.results import Run, SpecimenRun

_DISTANCE_MM = 500  # a usual one for the camera, to put a strain into millimetres
_SIZE = re.compile(r"(outline|holes|regions|hole_\d+|region_\d+)_(.+)")
_TURNS = {
    "crack_turn_deg": "crack direction",
    "first_face_turn_deg": "first face",
    "last_face_turn_deg": "last face",
}


def imperfection_rows(run: Run | SpecimenRun, units: Units) -> list[list[str]]:
    """A row for each fitted imperfection: its name and a sentence. The result already allows for them."""
    found, rows = run.imperfections, []

    def row(title: str, names: list[str], unit: str | None, meaning: str) -> None:
        if not (names := [name for name in names if name in found]):
            return
        values = ", ".join(estimate(found[name]["value"], found[name]["std"]) for name in names)
        is_significant = any(
            abs(found[name]["value"]) > DECISION_SIGMAS * found[name]["std"] for name in names
        )
        text = quantity(f"({values})" if len(names) > 1 else values, unit)
        rows.append([title, f"{text}: {meaning if is_significant else 'not significant'}"])

    if isinstance(run, Run):
        if "center_shift_x" in found:
            center = f"domain.center=[{_pair(run.center)}] fits"
            row("centre moved", ["center_shift_x", "center_shift_y"], units.length, center)
        span = ",".join(f"{run.material.edges_deg[end]:.1f}" for end in (0, -1))
        for name in (name for name in _TURNS if name in found):
            row(f"{_TURNS[name]} turned", [name], "degrees", f"domain.span_deg=[{span}] fits")
    else:
        row("drawing moved", ["placement_shift_x", "placement_shift_y"], units.length, "at its centroid")
        row("drawing turned", ["placement_turn_deg"], "degrees", "anticlockwise, about its centroid")
        for k, tip in enumerate(run.tips, 1):
            names = [f"tip_{k}_shift_x", f"tip_{k}_shift_y"]
            row(f"tip {k} moved", names, units.length, f"[{_pair(tip['at'])}] fits")
        rows += _size_rows(found, units)
    row("thermal strain", ["thermal_strain"], None, "a uniform expansion since the reference image")
    if "subset_averaging" in found:
        factor = estimate(found["subset_averaging"]["value"], found["subset_averaging"]["std"])
        rows.append(["subset averaging", f"{factor} times ∇²u: d²/24 for an affine subset of width d"])
    if "finite_strain_factor" in found:
        turn, stretch = (estimate(**found[f"finite_{kind}_factor"]) for kind in ("rotation", "strain"))
        rows.append(
            ["finite strain factors", f"rotation {turn}; strain {stretch}. Both are 0 in a linear field"]
        )
    if "dilation" in found:
        dilation = found["dilation"]["value"]
        way = f"{number(abs(dilation) * _DISTANCE_MM, 2)} mm {'towards' if dilation > 0 else 'away from'}"
        row("false dilation", ["dilation"], None, f"as from moving {way} a camera {_DISTANCE_MM} mm off")
        meaning = "the specimen tilted out of its plane; check the alignment of the grips"
        row("its gradient", ["tilt_x", "tilt_y"], f"per {units.length or 'length'}", meaning)
    if "core_radius" in found:
        radius = quantity(number(found["core_radius"]["value"], 2), units.length)
        rows.append(["core left out", f"to r = {radius}: the answer depended on it, as when it has yielded"])
    if "force_factor" in found:
        factor = estimate(found["force_factor"]["value"], found["force_factor"]["std"])
        rows.append(["force", f"the known stiffness implies {factor} times load.force"])
    return rows


def _size_rows(found: Mapping[str, Mapping[str, float]], units: Units) -> list[list[str]]:
    """One row for each drawn shape, with all its sizes as they were fitted."""
    shapes: dict[str, list[str]] = {}
    for label, size in found.items():
        if match := _SIZE.fullmatch(label):
            shape, name = (part.replace("_", " ") for part in match.groups())
            shapes.setdefault(shape, []).append(f"{name} {estimate(size['value'], size['std'])}")
    return [[labelled(shape, units.length), "; ".join(sizes)] for shape, sizes in shapes.items()]


def _pair(point: Sequence[float]) -> str:
    return ",".join(number(value, 5) for value in point)
