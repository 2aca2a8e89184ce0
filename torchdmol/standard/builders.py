"""The standard tests. Each has its origin at its centre, and is loaded along y."""

import math

from torchdmol.errors import InputError
from torchdmol.model.reading import FORCE
from torchdmol.numerics import as_number
from torchdmol.standard import handbook
from torchdmol.standard.definition import Box, Keys, StandardTest


def tension(
    *,
    width: float,
    thickness: float,
    hole_diameter: float | None = None,
    crack_length: float | None = None,
    length: float | None = None,
) -> StandardTest:
    """A strip: plain, with a central hole, or with a crack from its left edge. It is drawn 10 widths long."""
    _require_positive(width=width, thickness=thickness)
    _require_below("test.width", width, hole_diameter=hole_diameter, crack_length=crack_length)
    length = 10 * width if length is None else length
    _require_positive(length=length)
    _require_below("test.length", length, width=width)
    if hole_diameter and crack_length:
        raise InputError("A tension test takes test.hole_diameter or test.crack_length, and not both.")
    x, y = width / 2, length / 2
    formula = None if hole_diameter else handbook.extensometer(width, thickness)

    def readings(window: Box) -> list[Keys]:
        far, near = sorted((window.y0, window.y1), key=abs, reverse=True)
        level = 0.9 * far + 0.1 * near
        return [{"on": [[-1.1 * x, level], [1.1 * x, level]], "force": FORCE}]

    return StandardTest(
        name="tension",
        drawing={
            "outline": {"rectangle": [-x, -y, x, y]},
            "holes": _central_hole(hole_diameter),
            "cracks": [[[-1.05 * x, 0], [crack_length - x, 0]]] if crack_length else [],
            "thickness": thickness,
        },
        window=Box(y0=-0.95 * y, y1=0.95 * y),
        view=Box(y0=-width, y1=width),
        readings=readings,
        edges={FORCE: [{"on": [[-x, s * y], [x, s * y]], "force": [0, s]} for s in (-1, 1)]},
        symmetry=1 if crack_length else 2,
        handbook=handbook.edge_crack_k(width, crack_length, thickness) if crack_length else formula,
    )


def bend(
    *,
    depth: float,
    span: float,
    thickness: float,
    inner_span: float | None = None,
    crack_length: float | None = None,
) -> StandardTest:
    """A beam along x on two supports, pushed down by one roller or two. A crack rises from its lower edge.

    Between two rollers the reading is the moment. Elsewhere it is the shear, half of the force, which does
    not depend on where along the span the view lies.
    """
    _require_positive(depth=depth, span=span, thickness=thickness)
    _require_below("test.span", span, inner_span=inner_span, depth=depth)
    _require_below("test.depth", depth, crack_length=crack_length)
    x, y, inner, crack = span / 2, depth / 2, (inner_span or 0) / 2, crack_length or 0
    rollers, lever = sorted({-inner, inner}), (x - inner) / 2
    clear = min(0.3 * depth, 0.5 * inner or 0.5 * (depth - crack), 0.3 * (x - inner))

    def readings(window: Box) -> list[Keys]:
        def across(start: float, stop: float, **reading: object) -> list[Keys]:
            start, stop = max(start, window.x0), min(stop, window.x1)
            at = 0.7 * start + 0.3 * stop
            return [{"on": [[at, -1.1 * y], [at, 1.1 * y]], **reading}] if stop - start > 0.2 * clear else []

        shear = {"force": FORCE, "factor": 0.5, "direction_deg": 90}
        return across(clear - inner, inner - clear, moment=FORCE, factor=lever) or [
            *across(-x, -inner - clear, **shear),
            *across(inner + clear, x, **shear),
        ]

    def contact(at: float, side: float, force: float) -> Keys:
        return {"on": [[at - clear / 5, side], [at + clear / 5, side]], "force": [0, force]}

    formula = handbook.beam_theory(depth, span, 2 * inner, thickness)
    pushes = [contact(at, y, -1 / len(rollers)) for at in rollers]
    return StandardTest(
        name="bend",
        drawing={
            "outline": {"rectangle": [-x - y, -y, x + y, y]},
            "cracks": [[[0, -1.05 * y], [0, crack - y]]] if crack else [],
            "loaded": [{"center": [at, y], "radius": clear} for at in rollers],
            "thickness": thickness,
        },
        window=Box(x0=clear - x, x1=x - clear),
        view=Box(x0=-inner - 1.5 * depth, x1=inner + 1.5 * depth),
        readings=readings,
        edges={FORCE: [contact(-x, -y, 0.5), contact(x, -y, 0.5), *pushes]},
        handbook=handbook.bend_k(depth, span, 2 * inner, crack, thickness) if crack else formula,
    )


def compact_tension(*, width: float, crack_length: float, thickness: float) -> StandardTest:
    """ASTM E399's compact specimen. The origin is on the load line, from which both lengths run along x."""
    _require_positive(width=width, crack_length=crack_length, thickness=thickness)
    _require_below("test.width", width, crack_length=crack_length)
    if crack_length < 0.2 * width:
        raise InputError(
            f"test.crack_length={crack_length:g} puts the tip between the pins. It runs from the load line, "
            f"and must be at least 0.2 of test.width={width:g}."
        )
    contacts = {s: {"center": [0, s * 0.4 * width], "radius": 0.06 * width} for s in (-1, 1)}
    return StandardTest(
        name="compact_tension",
        drawing={
            "outline": {"rectangle": [-0.25 * width, -0.6 * width, width, 0.6 * width]},
            "holes": [{"center": [0, s * 0.275 * width], "radius": 0.125 * width} for s in (-1, 1)],
            "cracks": [[[-0.26 * width, 0], [crack_length, 0]]],
            "thickness": thickness,
        },
        window=Box(x0=0.16 * width),
        readings=lambda _: [{"on": [[crack_length, 0], [1.02 * width, 0]], "force": FORCE}],
        edges={FORCE: [{"on": contact, "force": [0, s]} for s, contact in contacts.items()]},
        handbook=handbook.compact_k(width, crack_length, thickness),
    )


def iosipescu(
    *, width: float, ligament: float, thickness: float, root_radius: float | None = None
) -> StandardTest:
    """ASTM D5379's beam along x, sheared between two 90° notches. Their roots' radius is 0.065 widths."""
    _require_positive(width=width, ligament=ligament, thickness=thickness)
    _require_below("test.width", width, ligament=ligament)
    radius = 0.065 * width if root_radius is None else as_number(root_radius, "test.root_radius")
    x, y, apex = 2 * width, width / 2, ligament / 2 - (math.sqrt(2) - 1) * radius
    mouth = y - apex
    if not 0 <= radius < math.sqrt(2) * mouth or apex <= 0:
        raise InputError(f"test.root_radius={radius:g} does not fit a notch {y - ligament / 2:g} deep.")
    upper = [[x, y, 0], [mouth, y, 0], [0, apex, radius], [-mouth, y, 0], [-x, y, 0]]
    near, far = mouth + 0.15 * width, 1.8 * width

    def contact(at: float, side: float, force: float) -> Keys:
        return {"on": [[at - width / 20, side], [at + width / 20, side]], "force": [0, force]}

    pairs = [(near, y, -far / (far - near)), (far, -y, near / (far - near))]
    return StandardTest(
        name="iosipescu",
        drawing={
            "outline": {"polygon": [[s * a, s * b, r] for s in (1, -1) for a, b, r in upper]},
            "loaded": [
                {"rectangle": [*map(min, *corners), *map(max, *corners)]}
                for corners in (
                    ((s * 1.02 * mouth, t * 0.84 * y), (s * 1.1 * x, t * 1.1 * y))
                    for s in (1, -1)
                    for t in (1, -1)
                )
            ],
            "thickness": thickness,
        },
        window=Box(x0=-mouth - 0.3 * width, x1=mouth + 0.3 * width),
        readings=lambda _: [{"on": [[0, -y], [0, y]], "force": FORCE, "direction_deg": 90}],
        edges={FORCE: [contact(s * at, s * side, s * force) for s in (1, -1) for at, side, force in pairs]},
        symmetry=2,
        handbook=handbook.shear_gauge(ligament, thickness),
    )


def disc(*, diameter: float, thickness: float, bore: float | None = None) -> StandardTest:
    """A disc, or a ring with that inner diameter, pressed at the two ends of a diameter."""
    _require_positive(diameter=diameter, thickness=thickness)
    _require_below("test.diameter", diameter, bore=bore)
    r = diameter / 2
    clear = min(0.3 * r, 0.7 * (r - (bore or 0) / 2))
    contacts = [{"on": {"center": [0, s * r], "radius": clear / 5}, "force": [0, -s]} for s in (-1, 1)]
    return StandardTest(
        name="disc",
        drawing={
            "outline": {"center": [0, 0], "radius": r},
            "holes": _central_hole(bore),
            "loaded": [{"center": [0, s * r], "radius": clear} for s in (-1, 1)],
            "thickness": thickness,
        },
        readings=lambda _: [{"on": [[-1.05 * r, 0], [1.05 * r, 0]], "force": FORCE}],
        edges={FORCE: contacts},
        symmetry=2,
    )


def cruciform(
    *,
    width: float,
    fillet: float,
    thickness: float,
    hole_diameter: float | None = None,
    ratio: float | None = None,
) -> StandardTest:
    """Four arms, with the load cells ``force x`` and ``force y``.

    One force alone is that along x. ``ratio`` times it is then the force along y, if that is known.
    """
    _require_positive(width=width, thickness=thickness)
    if as_number(fillet, "test.fillet") < 0:
        raise InputError(f"test.fillet is a radius, and cannot be negative; got {fillet}.")
    h, root = width / 2, width / 2 + fillet
    waist = 2 * (math.sqrt(2) * root - fillet)
    _require_below("the distance between opposite fillets", waist, hole_diameter=hole_diameter)
    end, turns = root + 2 * width, (1, 1j, -1, -1j)
    corners = [(complex(end, -h), 0.0), (complex(end, h), 0.0), (complex(h, h), fillet)]
    cells = dict(zip(turns, 2 * ("force x", "force y"), strict=True))

    def across(turn: complex, at: float, half: float) -> list[list[float]]:
        return [[z.real, z.imag] for z in (turn * complex(at, -half), turn * complex(at, half))]

    def readings(window: Box) -> list[Keys]:
        reaches = zip(turns, (window.x1, window.y1, -window.x0, -window.y0), strict=True)
        return [
            {"on": across(turn, 0.1 * h + 0.9 * reach, 1.05 * root), "force": cells[turn]}
            for turn, reach in reaches
            if reach > 1.05 * h
        ]

    def pull(turn: complex) -> Keys:
        return {"on": across(turn, end, h), "force": [turn.real, turn.imag]}

    return StandardTest(
        name="cruciform",
        drawing={
            "outline": {"polygon": [[(t * z).real, (t * z).imag, r] for t in turns for z, r in corners]},
            "holes": _central_hole(hole_diameter),
            "thickness": thickness,
        },
        window=Box(*(s * (end - h) for s in (-1, -1, 1, 1))),
        view=Box(*(s * (root + h) for s in (-1, -1, 1, 1))),
        readings=readings,
        edges={cells[turn]: [pull(turn), pull(-turn)] for turn in turns[:2]},
        shares={"force x": 1.0} | ({} if ratio is None else {"force y": as_number(ratio, "test.ratio")}),
        symmetry=4,
    )


def _central_hole(diameter: float | None) -> list[Keys]:
    return [{"center": [0, 0], "radius": diameter / 2}] if diameter else []


def _require_positive(**sizes: float) -> None:
    for name, size in sizes.items():
        if size is None or isinstance(size, str) or not as_number(size, f"test.{name}") > 0:
            raise InputError(f"test.{name} must be a positive length, in the data's unit; got {size!r}.")


def _require_below(what: str, limit: float, **sizes: float | None) -> None:
    """Refuse each size that is given, unless it lies between 0 and the limit."""
    for name, size in sizes.items():
        if size is not None:
            _require_positive(**{name: size})
            if size >= limit:
                raise InputError(f"test.{name}={size:g} cannot be: it must be less than {what}, {limit:g}.")
