"""Real exports, checked against their own strain columns and twin arrays."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from tests.shared_data import shared_file
from torchdmol.io.readers import read_field

NODEMAP = "crackpy/File_F_10000.0_a_0.3_B_200.0_H_200.0.txt"
OPENCORR = "opencorr/oht_cfrp_4_fftcc_icgn1_r16.csv"
VIC2D = "femu_dic/Img_Simu_0001.mat"
VIC3D = "vic3d/def_final_vic3d.csv"


def strains(field, neighbours):
    """Return exx, eyy and the tensor exy at every 7th point, from local plane fits."""
    near = KDTree(field.points).query(field.points[::7], neighbours)[1]
    offsets = field.points[near] - field.points[near].mean(axis=1, keepdims=True)
    gradient = np.linalg.pinv(offsets, rcond=1e-9) @ field.displacement[near]
    return np.column_stack(
        [gradient[:, 0, 0], gradient[:, 1, 1], (gradient[:, 0, 1] + gradient[:, 1, 0]) / 2]
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (NODEMAP, ("crackpy", "mm", "up", 12956, 0)),
        ("crackpy/measured_stage407.csv", ("generic", "mm", "up", 65536, 0)),
        ("davis/testDataDIC.txt", ("davis", "px", "down", 60000, 0)),
        ("dice/DICe_solution_0.txt", ("dice", "px", "down", 972, 0)),
        ("dice/DICe_solution_4.txt", ("dice", "px", "down", 784, 537)),
        ("fem/interface_crack.csv", ("generic", "mm", "up", 19874, 0)),
        ("fem/three_phase.csv", ("generic", None, "up", 10039, 0)),
        ("fem/two_phase.csv", ("generic", None, "up", 9922, 0)),
        ("femu_dic/Disp.csv", ("comsol", "mm", "up", 2105, 0)),
        (VIC2D, ("vic2d", "px", "up", 9728, 783)),
        ("femu_dic/matchid.csv", ("matchid", "mm", "down", 9310, 0)),
        (OPENCORR, ("opencorr", "px", "down", 30000, 850)),
        (VIC3D, ("vic3d", None, "up", 4212, 895)),
    ],
)
def test_what_each_file_reads_as(name, expected):
    field = read_field(shared_file(name))
    dropped = sum(field.dropped.values())
    assert (field.format, field.unit, field.y_direction, field.points_read, dropped) == expected
    assert field.points.shape == field.displacement.shape == (field.points_read - dropped, 2)


@pytest.mark.parametrize(
    ("name", "keys", "columns", "factors", "neighbours"),
    [
        # A file's own shear strain is in its y-down frame, so it changes sign.
        ("femu_dic/matchid.csv", {"sep": ";"}, [4, 5, 6], [1, 1, -1], 25),
        (OPENCORR, {}, [10, 11, 12], [1, 1, -1], 200),
        ("dice/DICe_solution_0.txt", {"skiprows": 20}, [5, 6], [1, 1], 21),
        (NODEMAP, {"sep": ";"}, [7, 8], [0.01, 0.01], 12),
    ],
)
def test_gradients_match_the_strain_columns(name, keys, columns, factors, neighbours):
    table = pd.read_csv(shared_file(name), **keys)
    table = table[table.ZNCC >= 0.9] if "ZNCC" in table else table
    stated = table.iloc[::7, columns].to_numpy() * factors
    fitted = strains(read_field(shared_file(name)), neighbours)[:, : len(columns)]
    error = np.median(abs(fitted - stated), axis=0) / np.median(abs(stated), axis=0)
    assert (error < 0.25).all(), error


def test_flipped_vic2d_pixels_equal_their_y_up_twins():
    up, flipped = read_field(shared_file(VIC2D)), read_field(shared_file(VIC2D), columns=list("xyuv"))
    assert flipped.y_direction == "down"
    assert np.ptp(up.points - flipped.points, axis=0).max() == 0
    np.testing.assert_allclose(up.displacement, flipped.displacement, atol=1e-4)


def test_flipped_vic3d_pixels_run_the_same_way_as_the_lengths():
    up, flipped = read_field(shared_file(VIC3D)), read_field(shared_file(VIC3D), columns=list("xyuv"))
    for axis in (0, 1):
        assert np.corrcoef(up.points[:, axis], flipped.points[:, axis])[0, 1] > 0.99
    assert (np.sign(up.displacement) == np.sign(flipped.displacement)).all()
