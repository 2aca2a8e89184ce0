"""Model updating of a strip with scikit-fem and ``scipy.optimize.least_squares``.

The nodal displacements of both cuts are unknown. They enter linearly, so each evaluation solves for them, and
the optimiser sees only the five ratios of the stiffness. The force then gives the scale.
"""

import numpy as np
import scipy.linalg
import scipy.sparse
import skfem
from matplotlib.tri import Triangulation
from scipy.optimize import least_squares

from experiments.benchmarks import skfem_plate

OUTLIER = 5  # median lengths of the residual
RIDGE = 1e-9
START = [0.3, 0.95, 0, 0, 0.6]  # the Cholesky factor of a nearly isotropic stiffness, after its leading 1


def sampling(basis, points):
    """The matrix from the unknowns to both components at ``points (N, 2)``."""
    mesh = basis.mesh
    cells = Triangulation(*mesh.p[:, : mesh.nvertices], mesh.t.T).get_trifinder()(*points.T)
    local = basis.mapping.invF(points.T[:, :, None], tind=cells)[:, :, 0]
    shapes = np.array([basis.elem.lbasis(local, k)[0] for k in range(basis.Nbfun)])
    where = np.tile(np.arange(len(points)), len(shapes)), basis.element_dofs[:, cells].ravel()
    scalar = scipy.sparse.csr_array((shapes.ravel(), where), shape=(len(points), basis.N))
    return scipy.sparse.kron(scalar, np.eye(2), "csr")


def coefficients(ratios):
    """a11, a22, a33, a12, a13, a23, with a11 = 1."""
    factor = np.zeros((3, 3))
    factor[np.tril_indices(3)] = 1, *ratios
    return (factor @ factor.T)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]


def update(specimen, force, data, order, length, halvings):
    """The stiffness (6,) of a strip pulled along y, and the number of unknowns. It is fitted twice: the
    second time without the outliers."""
    basis = skfem.Basis(skfem_plate.build_mesh(specimen, length, halvings), skfem_plate.ELEMENTS[order]())
    products, y = skfem_plate.gradient_products(basis), np.repeat(basis.doflocs[1], 2)
    units = [skfem_plate.stiffness_matrix(products, unit) for unit in np.eye(6)]
    top = y > y.max() - 1e-9
    cut = top | (y < y.min() + 1e-9)
    inner, coupling = (
        [unit[~cut][:, ~cut] for unit in units],
        [unit[~cut][:, cut].toarray() for unit in units],
    )
    everywhere, values = sampling(basis, data.points.numpy()), data.values.numpy().ravel()

    def field(ratios):
        a, shapes = coefficients(ratios), np.zeros((len(y), cut.sum()))
        factor = skfem_plate.factored(sum(k * part for k, part in zip(a, inner, strict=True)))
        shapes[cut], shapes[~cut] = np.eye(cut.sum()), -factor.solve(np.tensordot(a, coupling, 1))
        normal = shapes.T @ (gram @ shapes)
        normal += RIDGE * normal.diagonal().mean() * np.eye(len(normal))
        return shapes @ scipy.linalg.cho_solve(scipy.linalg.cho_factor(normal), shapes.T @ right)

    def residual(ratios):
        return sensors @ field(ratios) - measured

    ratios, kept = START, np.ones(len(values), bool)
    for tolerance in (1e-3, 1e-6):
        sensors, measured = everywhere[kept], values[kept]
        gram, right = sensors.T @ sensors, sensors.T @ measured
        ratios = least_squares(residual, ratios, ftol=tolerance, gtol=None, diff_step=1e-5).x
        nodal = field(ratios)
        lengths = np.hypot(*(everywhere @ nodal - values).reshape(-1, 2).T)
        kept = np.repeat(lengths < max(OUTLIER * np.median(lengths), np.quantile(lengths, 0.99)), 2)
    a = coefficients(ratios)
    reactions = sum(k * unit @ nodal for k, unit in zip(a, units, strict=True))
    return a * force / (specimen.thickness * reactions[1::2][top[1::2]].sum()), len(y)
