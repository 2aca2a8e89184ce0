"""pyALDIC's MAT file: the nodes in pixels, and a column of displacements for each frame."""

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.tree import Tree
from torchdmol.io.readers.failures import parsing
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.programs.ncorr import choose_image
from torchdmol.io.readers.table import Table, table_of

_ARRAYS = ("CoordinatesFEM", "disp_U", "disp_V")
_MIXED = {"coordinates", "disp_u", "disp_v", "n_frames", "n_nodes"}


def pyaldic_table(tree: Tree, options: Options) -> Table | None:
    """The columns x, y, u and v of one frame. ``None`` for a file of another program."""
    if set(tree.arrays) >= _MIXED:
        raise InputError(
            "this pyALDIC export has its nodes in pixels with y down, and may have its displacements in "
            "lengths with y up. Save x, y, u and v of one frame in the same axes and unit."
        )
    if not set(tree.arrays) >= set(_ARRAYS):
        return None
    with parsing("pyALDIC"):
        nodes, u, v = (tree.arrays[name].read().astype(np.float64) for name in _ARRAYS)
        u, v = u.reshape(len(nodes), -1), v.reshape(len(nodes), -1)
        number, suffix = choose_image({str(k + 1) for k in range(u.shape[1])}, options, "pyALDIC")
        values = np.c_[nodes[:, :2], u[:, int(number) - 1], v[:, int(number) - 1]]
    return table_of("mat", ["x", "y", f"u{suffix}", f"v{suffix}"], values, program="pyaldic")
