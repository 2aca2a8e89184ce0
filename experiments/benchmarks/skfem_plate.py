"""Curved scikit-fem triangles on a specimen. It has no mesher, so it borrows ours, with no cells."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import skfem

from experiments.specimens import voigt
from torchdmol import Load
from torchdmol.forward.body.loading import apply_load
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.triangulation import Triangulation

ELEMENTS = {2: skfem.ElementTriP2, 3: skfem.ElementTriP3, 4: skfem.ElementTriP4}
VOIGT_INDEX = np.array([[0, 2], [2, 1]])


def build_mesh(specimen, length, halvings, tips=()):
    """Sides of about that ``length``, halved so often at the ``tips``, as x + iy, or else at the arcs."""
    layout = Triangulation.of(apply_load(specimen, Load())[0], [], length)
    for _ in range(halvings):
        at_tip = (abs(layout.points[layout.corners][..., None] - np.array(tips)) < 1e-9).any((1, 2))
        layout = layout.refined(at_tip if tips else layout.sweeps.any(1))
    ours = BodyMesh.of(layout, 2)
    table = ours.nodes.table
    used, corners = np.unique(table[:, :3], return_inverse=True)
    places, corners = ours.node_places, corners.reshape(-1, 3)
    straight = skfem.MeshTri(np.stack([places[used].real, places[used].imag]), corners.T.copy())
    ends = np.sort(np.stack([corners, np.roll(corners, -1, 1)], -1)).reshape(-1, 2)
    middle_of = dict(zip(map(tuple, ends), places[table[:, 3:]].ravel(), strict=True))
    middles = np.array([middle_of[tuple(facet)] for facet in straight.facets.T])
    return skfem.MeshTri2(np.hstack([straight.p, [middles.real, middles.imag]]), straight.t)


def gradient_products(basis):
    """∫ ∂ⱼv ∂ₘu on a scalar basis, by (j, m). Three scalar forms are faster than one on vectors."""
    xx, xy, yy = (
        skfem.BilinearForm(lambda u, v, _, j=j, m=m: v.grad[j] * u.grad[m]).assemble(basis)
        for j, m in ((0, 0), (0, 1), (1, 1))
    )
    return {(0, 0): xx, (0, 1): xy, (1, 0): xy.T, (1, 1): yy}


def stiffness_matrix(products, stiffness):
    """The global matrix for a uniform stiffness (6,). Unknown 2 j + c is component c at node j."""
    c = voigt(stiffness)[VOIGT_INDEX[:, :, None, None], VOIGT_INDEX]
    return sum(scipy.sparse.kron(part, c[:, j, :, m], "csr") for (j, m), part in products.items())


def factored(matrix):
    """SuperLU with a symmetric ordering and no pivoting, which beats its defaults here."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return scipy.sparse.linalg.splu(matrix.tocsc(), **options)
