"""The sizes of a drawing that have a machining tolerance, and how each moves the drawn edges.

Every loop of a shape is split at its sharp corners into smooth runs. A run may move along its normal, and as
a whole; a fillet may also change its radius. Only what shows in the modelled part counts.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from torchdmol.model.drawing.corners import SHARP
from torchdmol.model.drawing.shapes import Shape
from torchdmol.model.drawing.strokes import Stroke, unit
from torchdmol.model.specimen import Specimen

MAX_SIZES = 48  # beyond this, the edges of each kind only move along their normals, all together
_WORKSHOP_MM = 0.05
_LEAST_SHARE, _USUAL_SHARE, _MOST_SHARE = 5e-4, 2e-3, 5e-3  # of the specimen's width
_SHARE_OF_RADIUS = 0.1
_FACE = math.sqrt(0.5)  # two faces make one width

Motions = dict[Stroke, tuple[complex, float]]  # a translation, and a motion along the stroke's left normal


class Size(NamedTuple):
    """One unknown length: its name in a result, its drawn value, its prior, and what a unit of it moves."""

    label: str
    drawn: float
    std: float
    motions: Motions


def workshop_std(specimen: Specimen, millimetre: float | None) -> float:
    """The default deviation of a size: 0.05 mm on a coupon, or 0.2% of the width if there is no unit."""
    box = shapely.get_coordinates(shapely.oriented_envelope(specimen.solid))
    width = float(np.linalg.norm(np.diff(box, axis=0), axis=1).min())
    if millimetre is None:
        return _USUAL_SHARE * width
    return float(np.clip(_WORKSHOP_MM * millimetre, _LEAST_SHARE * width, _MOST_SHARE * width))


def drawn_strokes(specimen: Specimen, kind: str) -> list[Stroke]:
    """The strokes that an edge of that kind can come from. Cuts and cracks have no sizes."""
    shapes = {"free": [specimen.outline, *specimen.holes], "interface": [s for _, s in specimen.regions]}
    return [stroke for shape in shapes.get(kind, ()) for stroke in shape.strokes]


def owners(strokes: Sequence[Stroke], points: np.ndarray) -> list[Stroke]:
    """The stroke that each of the complex ``points`` lies on."""
    return [strokes[k] for k in np.argmin([stroke.distance(points) for stroke in strokes], 0)]


def sizes_of(specimen: Specimen, std: float) -> list[Size]:
    """The drawing's uncertain sizes, with ``std`` for each shape that has none of its own."""
    plan, seen = specimen.plan, set[Stroke]()
    for kind in ("free", "interface"):
        if edges := plan.of_kind(kind):
            samples = np.concatenate([plan.strokes[edge].at(np.array([0.2, 0.45, 0.8])) for edge in edges])
            seen.update(owners(drawn_strokes(specimen, kind), samples))
    groups = {
        "outline": [("outline", specimen.outline)],
        "holes": [(f"hole_{number}", hole) for number, hole in enumerate(specimen.holes, 1)],
        "regions": [(f"region_{number}", shape) for number, (_, shape) in enumerate(specimen.regions, 1)],
    }
    sizes, offsets = [], []
    for group, shapes in groups.items():
        uncertain = [(name, shape, own) for name, shape in shapes if (own := _std_of(shape, std))]
        sizes += [size for name, shape, own in uncertain for size in _of_shape(name, shape, own, seen)]
        loops = [loop for _, shape, _ in uncertain for loop in shape.loops if seen & set(loop)]
        if loops:
            motions = {stroke: (0j, _outwards(loop)) for loop in loops for stroke in loop}
            offsets.append(Size(f"{group}_offset", 0.0, max(own for *_, own in uncertain), motions))
    return sizes if len(sizes) <= MAX_SIZES else offsets


def _std_of(shape: Shape, default: float) -> float:
    return min(default, _SHARE_OF_RADIUS * shape.size / 2) if shape.std is None else shape.std


def _of_shape(name: str, shape: Shape, std: float, seen: set[Stroke]) -> Iterator[Size]:
    for number, loop in enumerate(shape.loops, 1):
        label, outwards = name if len(shape.loops) == 1 else f"{name}_loop_{number}", _outwards(loop)
        runs, paired = _runs(loop), set[Stroke]()
        if len(loop) == len(runs) == 4 and not any(stroke.sweep for stroke in loop):
            for size in _of_quadrilateral(label, loop, std, seen):
                paired.update(size.motions)
                yield size
        for index, run in enumerate(runs, 1):
            if seen & set(run) - paired:
                own = label if len(runs) == 1 else f"{label}_edge_{index}"
                yield from _of_run(own, run, outwards, std, seen)


def _of_quadrilateral(label: str, loop: Sequence[Stroke], std: float, seen: set[Stroke]) -> Iterator[Size]:
    """The distance between parallel sides that both show, and the place of their middle."""
    outwards, pairs = _outwards(loop), sorted((loop[0::2], loop[1::2]), key=lambda pair: -pair[0].length)
    for name, (one, other) in zip(("width", "length"), pairs, strict=True):
        along = unit(one.end - one.start)
        if {one, other} <= seen and abs(along + unit(other.end - other.start)) < 1e-3:
            distance = abs(((other.start - one.start) / along).imag)
            yield Size(f"{label}_{name}", distance, std, dict.fromkeys((one, other), (0j, outwards / 2)))
            yield Size(f"{label}_{name}_shift", 0.0, std / 2, dict.fromkeys((one, other), (1j * along, 0.0)))


def _of_run(label: str, run: list[Stroke], outwards: float, std: float, seen: set[Stroke]) -> Iterator[Size]:
    first, shown = run[0], [stroke for stroke in run if stroke in seen]
    is_round = all(each.sweep and abs(each.center - first.center) < 1e-6 * each.radius for each in run)
    if is_round:
        yield Size(f"{label}_radius", first.radius, std, dict.fromkeys(run, (0j, -np.sign(first.sweep))))
    else:
        yield Size(f"{label}_offset", 0.0, _FACE * std, dict.fromkeys(run, (0j, outwards)))
    chord = run[-1].end - first.start
    if is_round or abs(chord) < 1e-6 * first.length:
        ways = {"shift_x": 1 + 0j, "shift_y": 1j}
    else:
        ways = {"slide": complex(unit(chord))} if len(shown) > 1 or shown[0].sweep else {}
    for name, way in ways.items():
        yield Size(f"{label}_{name}", 0.0, std, dict.fromkeys(run, (way, 0.0)))
    arcs = [k for k, stroke in enumerate(run) if stroke.sweep]
    for number, k in enumerate(arcs, 1):
        beside = (run[j % len(run)] for j in (k - 1, k + 1) if "shift_x" in ways or 0 <= j < len(run))
        if run[k] in seen and (lines := [stroke for stroke in beside if not stroke.sweep]):
            yield from _of_fillet(f"{label}_fillet_{number}_radius", run[k], lines, std)


def _of_fillet(label: str, arc: Stroke, lines: list[Stroke], std: float) -> Iterator[Size]:
    """The arc's centre moves so that it still touches the ``lines``. A half circle between two cannot."""
    normals = np.array([[-math.sin(line.heading(0)), math.cos(line.heading(0))] for line in lines])
    inwards = np.full(len(lines), np.sign(arc.sweep))
    move = np.linalg.lstsq(normals, inwards, rcond=0.1)[0]
    if np.allclose(normals @ move, inwards, atol=0.05):
        std = min(std, _SHARE_OF_RADIUS * arc.radius)
        yield Size(label, arc.radius, std, {arc: (complex(*move), -inwards[0])})


def _runs(loop: Sequence[Stroke]) -> list[list[Stroke]]:
    """The loop, split at its sharp corners."""
    kinks = (loop[k].heading(0) - loop[k - 1].heading(1) for k in range(len(loop)))
    starts = [k for k, kink in enumerate(kinks) if abs(math.remainder(kink, math.tau)) > SHARP] or [0]
    return [[*loop, *loop][a:b] for a, b in pairwise([*starts, starts[0] + len(loop)])]


def _outwards(loop: Sequence[Stroke]) -> float:
    """1 if the left normal points out of the loop, and otherwise −1."""
    points = np.concatenate([stroke.at(np.arange(4) / 4) for stroke in loop])
    return -math.copysign(1, (points.conj() * np.roll(points, -1)).imag.sum())


def normal_at(stroke: Stroke, point: complex) -> complex:
    """The unit left normal of a stroke, where it comes closest to a point."""
    return 1j * cmath.exp(1j * stroke.heading(float(stroke.nearest(point))))
