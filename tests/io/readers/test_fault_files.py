"""Reference files in the programs' own layouts, which all hold one known crack field."""

import numpy as np
import pandas as pd
import pytest

from tests.io.readers.fields import values
from tests.shared_data import shared_file
from torchdmol.errors import InputError
from torchdmol.io.readers import read_field

FIRST = [-3, 3, 0.010677, 0.015244]


@pytest.mark.parametrize(
    ("name", "unit", "count", "first"),
    [
        ("abaqus_field.csv", None, 16, FIRST),
        ("abaqus_field.rpt", None, 16, FIRST),
        ("header5_rows4.dat", None, 16, FIRST),
        ("istra_like.hdf5", None, 16, FIRST),
        ("mat_with_object.mat", None, 16, FIRST),
        ("pyvale_stereo.csv", "mm", 15, FIRST),
        ("tecplot_davis.dat", "mm", 15, FIRST),
        ("ncorr_save.mat", "mm", 16, [0, 0, *FIRST[2:]]),
        ("opencorr_deformation.csv", "px", 16, [240, -240, 0.213541, 0.304885]),
        ("ncorr_as_davis.txt", "px", 13, [360, -240, 0.199586, 0.039740]),
        ("aramis_loaded_stage.csv", "mm", 576, [-10, 10, 0.3194, 0.2777]),
        ("mudic_export.csv", "px", 576, [100.000011, -100.000002, 0.388490, 0.554622]),
        ("davis10_masked.csv", "mm", 432, [-10, 6.521739, 0.315643, 0.277571]),
        ("vic_two_aoi.mat", None, 1600, [-10, 10, 0.0199, 0.02747]),
    ],
)
def test_each_file_reads_with_no_key(name, unit, count, first):
    file = read_field(shared_file(f"faults/{name}"))
    assert (file.unit, len(file.points)) == (unit, count)
    np.testing.assert_allclose(values(file)[0], first, rtol=0, atol=1e-6)


def test_matchids_matrix_is_refused_even_with_columns():
    with pytest.raises(InputError, match="matrix of one quantity"):
        read_field(shared_file("faults/matchid_matrix_U.csv"), columns=[0, 1, 2, 3])


def test_real_aramis_steps_share_their_undeformed_positions():
    steps = []
    for step in range(1, 11):
        path = shared_file(f"adapt/r15_t2p5_00_5_{step:04}.csv")
        labels = pd.read_csv(path, comment="#").dropna(subset=["x", "displacement_x"])["id"]
        steps.append(pd.DataFrame(read_field(path).points, index=labels))
    positions = pd.concat(steps).groupby("id")
    assert (positions.size() == 10).mean() > 0.9
    assert (positions.max() - positions.min()).to_numpy().max() < 1e-3


@pytest.mark.parametrize("name", ["abaqus_appended.csv", "apdl_nodal_axes.lis"])
def test_reports_with_more_in_them(name):
    file = read_field(shared_file(f"faults/fields/{name}"))
    assert len(file.points) == 150 and file.displacement[:, 1].max() == pytest.approx(0.019494)


def test_nodal_axes_that_are_turned_are_refused(read):
    text = shared_file("faults/fields/apdl_nodal_axes.lis").read_text()
    with pytest.raises(InputError, match="not in global"):
        read(text.replace("        0.00    0.00", "       30.00    0.00", 1))


def test_a_frame_of_pyaldic():
    path = shared_file("faults/fields/pyaldic.mat")
    with pytest.raises(InputError, match="holds 3 images"):
        read_field(path)
    file = read_field(path, columns={"u": "u2", "v": "v2"})
    assert (file.unit, len(file.points)) == ("px", 150)
    np.testing.assert_allclose(values(file)[0], [100, -100, 0.06, -0.2])
