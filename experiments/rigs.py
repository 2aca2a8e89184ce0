"""The standard specimens in their fixtures, solved whole by scikit-fem. It uses nothing of torchdmol.

The load is along y, and the origin is the specimen's centre, or the middle of the load line in compact
tension. Grips are rigid and do not turn. Rollers and pins press with an elliptic profile, without friction.
"""

from typing import NamedTuple

import numpy as np
import shapely

from experiments.skfem_coupon import Plate, build_mesh, polygon_of

CRACK_ANGLE = 1e-3  # between the faces, in radians
CONTACT = 0.03  # half of a roller's contact, over the depth or the diameter
PROFILE = np.cos(np.linspace(0, np.pi, 42)[1:-1])  # Chebyshev's points of the second kind, across a contact
SHARES = (1 - PROFILE**2) / (1 - PROFILE**2).sum()  # their weights, for the pressure √(1 − s²)


class Rig(NamedTuple):
    """A specimen's material, and what acts on it. Points and forces are complex numbers.

    Attributes:
        spacing: The side of the largest triangles.
        contacts: Each is points ``(K,)`` and the forces ``(K,)`` on them, where the load cell reads 1.
        grips: The axes, 0 for x and 1 for y, along which both ends are gripped. Each has its load cell.
        hidden: What the fixture hides from the camera.
    """

    sheet: shapely.Polygon
    spacing: float
    contacts: tuple[tuple[np.ndarray, np.ndarray], ...] = ()
    grips: tuple[int, ...] = ()
    hidden: shapely.Geometry = shapely.Polygon()

    def solve(self, stiffness) -> tuple[Plate, np.ndarray]:
        """The elements, and the nodal fields ``(L, 2, N)`` when each of L load cells alone reads 1.

        That is a force per unit thickness.
        """
        under = [_pairs(_beneath(*contact)) for contact in self.contacts]
        plate = Plate(build_mesh(self.sheet, self.spacing, inner=under))
        nodes = plate.basis.doflocs
        held = np.zeros(nodes.shape, bool)
        forces, imposed = np.zeros((2, len(self.grips) or 1, *nodes.shape))
        if self.contacts:  # which balance each other, so that these three supports carry nothing
            points, pushes = map(np.concatenate, zip(*self.contacts, strict=True))
            forces[0] = (plate.sampling(_pairs(points)).T @ _pairs(pushes)).T
            held[:, nodes[0].argmin()] = held[1, nodes[0].argmax()] = True
            return plate, plate.equilibrium(stiffness, forces, held, imposed)[0]
        for case, axis in enumerate(self.grips):
            ends = abs(nodes[axis]) > nodes[axis].max() - 1e-9
            held[:, ends], imposed[case, axis, ends] = True, np.sign(nodes[axis, ends])
        nodal, reactions = plate.equilibrium(stiffness, forces, held, imposed)
        readings = np.einsum("cin,lin->cl", reactions, imposed > 0)
        return plate, np.tensordot(np.linalg.inv(readings), nodal, 1)


def tension(width, hole_diameter=None, crack_length=None, *, hole_at=0j) -> Rig:
    """A strip with six widths between its grips. A crack starts from the edge at −x."""
    sheet = shapely.box(-width / 2, -3 * width, width / 2, 3 * width)
    sheet -= _circle(hole_at, hole_diameter) | _crack(-width / 2, 1, crack_length)
    return Rig(sheet, width / 5, grips=(1,))


def bend(depth, span, inner_span=0.0, crack_length=None) -> Rig:
    """A beam along x, on two rollers, and pressed from above by one or two. A crack starts from below."""
    end, top = span / 2 + 0.3 * depth, 0.5j * depth
    sheet = shapely.box(-end, -depth / 2, end, depth / 2) - _crack(-top, 1j, crack_length)
    rollers = [(side * span / 2 - top, 0.5j) for side in (-1, 1)]
    rollers += [(side * inner_span / 2 + top, -0.5j) for side in (-1, 1)] if inner_span else [(top, -1j)]
    return Rig(sheet, depth / 5, tuple(_roller(*roller, CONTACT * depth) for roller in rollers))


def compact_tension(width, crack_length) -> Rig:
    """ASTM E399's proportions, with the crack along +x. Each pin bears on 120° of its hole."""
    pins, radius = (0.275j * width, -0.275j * width), width / 8
    sheet = shapely.box(-width / 4, -0.6 * width, width, 0.6 * width)
    sheet -= shapely.union_all([_circle(pin, 2 * radius) for pin in pins])
    sheet -= _crack(-width / 4, 1, crack_length + width / 4)
    normals = np.exp(1j * np.pi / 3 * PROFILE)
    pushes = SHARES * normals / (SHARES @ normals.real)
    contacts = [(pin + 1.001 * radius * normals * pin / abs(pin), pushes * pin / abs(pin)) for pin in pins]
    clevises = shapely.union_all([_circle(pin, 3 * radius) for pin in pins])
    return Rig(sheet, width / 8, tuple(contacts), hidden=clevises)


def iosipescu(width, ligament, root_radius, *, hand=1) -> Rig:
    """ASTM D5379's proportions, along x, with 90° notches. ``hand`` −1 is the fixture seen from behind."""
    apex = ligament / 2 - (2**0.5 - 1) * root_radius
    mouth, top = width / 2 - apex, width / 2
    edge = [(2 * width, top), (mouth, top), (0, apex, root_radius), (-mouth, top), (-2 * width, top)]
    sheet = polygon_of({"polygon": [*edge, *((-x, -y, *radius) for x, y, *radius in edge)]})
    half = 0.1 * width  # of a flat contact
    inner, outer = mouth + 0.08 * width + half, 1.85 * width
    near, far = outer / (outer - inner), inner / (outer - inner)
    contacts = [(hand * inner + 1j * top, -1j * near), (hand * outer - 1j * top, 1j * far)]
    pressed = tuple(_roller(side * at, side * force, half) for at, force in contacts for side in (1, -1))
    return Rig(sheet, width / 6, pressed)


def disc(diameter, bore=None, *, hole_at=0j) -> Rig:
    """A disc or a ring between two platens."""
    rim = 0.499j * diameter * np.exp(2j * CONTACT * PROFILE)  # within the straight sides of the triangles
    contacts = tuple((side * rim, -1j * side * SHARES) for side in (1, -1))
    return Rig(_circle(0j, diameter) - _circle(hole_at, bore), diameter / 12, contacts)


def cruciform(width, fillet, hole_diameter=None, *, hole_at=0j) -> Rig:
    """Four arms, gripped two and a half widths from the centre."""
    arm = [(complex(2.5, -0.5), 0), (complex(2.5, 0.5), 0), (complex(0.5, 0.5), fillet)]
    corners = [(width * z * 1j**quarter, radius) for quarter in range(4) for z, radius in arm]
    sheet = polygon_of({"polygon": [(z.real, z.imag, radius) for z, radius in corners]})
    return Rig(sheet - _circle(hole_at, hole_diameter), width / 5, grips=(0, 1))


def _circle(center: complex, diameter: float | None) -> shapely.Polygon:
    return polygon_of({"center": _pairs(center), "radius": diameter / 2}) if diameter else shapely.Polygon()


def _crack(mouth: complex, heading: complex, length: float | None) -> shapely.Polygon:
    """A thin wedge with a sharp tip."""
    if not length:
        return shapely.Polygon()
    corners = length * np.array([1, -1 + 1j * CRACK_ANGLE, -1 - 1j * CRACK_ANGLE])
    return shapely.Polygon(_pairs(mouth + heading * corners))


def _roller(at: complex, force: complex, half: float) -> tuple[np.ndarray, np.ndarray]:
    """A contact on an edge along x."""
    return at + half * (PROFILE + 1e-6 * force / abs(force)), force * SHARES


def _beneath(points: np.ndarray, forces: np.ndarray) -> np.ndarray:
    """Three vertices under a contact, which refine the mesh there."""
    chosen = [0, len(points) // 2, -1]
    return points[chosen] + abs(points[-1] - points[0]) / 4 * forces[chosen] / abs(forces[chosen])


def _pairs(z) -> np.ndarray:
    return np.stack([np.real(z), np.imag(z)], -1)
