"""Files in pixels, masks written as zeros, and advice that must not mislead."""

import numpy as np
import pytest

from tests.io.readers.fields import FIELD, PIXELS, assert_reads_as, bent_grid, lines, noted, under_load
from torchdmol.errors import InputError
from torchdmol.io.readers import read_field

ROW = "{x},{y},{u},{v}"
DAVIS_10 = '#DaVis 10.x 2C vector field 4 4 5 "x [mm]";"y [mm]";"Vx [{0}]";"Vy [{0}]"\n'
DAVIS_NAMES = "x [mm];y [mm];x-displacement [mm];y-displacement [mm];Displacement [mm]\n"


def zeroed(field, rows):
    field = field.copy()
    field[rows, 2:] = 0
    return field


def test_spam_keeps_only_converged_points(read):
    row = "{n}\t0\t{y}\t{x}\t{v}\t{u}\t"
    failed = "".join(lines(row + status, PIXELS[:1]) for status in ("1", "-1", "-5"))
    file = read(
        "NodeNumber\tZpos\tYpos\tXpos\tYdisp\tXdisp\treturnStatus\n" + failed + lines(row + "2", PIXELS)
    )
    assert (file.format, file.unit, sum(file.dropped.values())) == ("spam", "px", 3)
    assert_reads_as(file, FIELD * 20)
    assert noted(file, "3 of 23 points were dropped")
    assert noted(file, "y points down")


def test_opencorr_gradients_are_not_displacements(read):
    names, row = "x,y,u,ux,uy,v,vx,vy\n", "{x},{y},{u},0.1,0.2,{v},0.3,0.4"
    file = read(names + lines(row, PIXELS))
    assert (file.format, file.unit) == ("opencorr", "px")
    assert_reads_as(file, FIELD * 20)
    assert_reads_as(read(names + lines(row, FIELD), columns=list("xyuv")), FIELD)


def test_ncorr_in_davis_layout(read):
    title = '#nCorr 1.2 2D-vector 40 4 5 "" "pixel" "" "pixel" "displacement" "pixel"\n'
    file = read(title + lines("{x}\t{y}\t{u}\t{v}\t", zeroed(PIXELS, [0, 1, 2])))
    assert (file.format, file.unit, file.dropped) == ("ncorr", "px", {"masked (u = v = 0)": 3})
    assert_reads_as(file, FIELD[3:] * 20)
    assert noted(file, "subset radius")


@pytest.mark.parametrize(
    ("header", "row", "factor"),
    [(DAVIS_10.format("µm"), "{x};{y};{u};{v}", 1000), (DAVIS_NAMES, "{x};{y};{u};{v};1", 1)],
)
@pytest.mark.parametrize("mark", ".,")
def test_davis_10(read, header, row, factor, mark):
    file = read(header + lines(row, zeroed(FIELD, [0]) * [1, 1, factor, factor]).replace(".", mark))
    assert (file.format, file.unit, file.y_direction) == ("davis", "mm", "up")
    assert_reads_as(file, FIELD[1:])


def test_davis_speeds_are_not_offered_as_displacements(read):
    with pytest.raises(InputError, match="but a speed. Export the displacements"):
        read(DAVIS_10.format("m/s") + lines("{x};{y};{u};{v}", FIELD))


def test_davis_units_hold_for_columns_chosen_by_index(read):
    text = DAVIS_10.format("µm") + lines("{n};{x};{y};{u};{v}", FIELD * [1, 1, 1000, 1000])
    with pytest.raises(InputError, match="data.columns"):
        read(text)
    assert_reads_as(read(text, columns=[1, 2, 3, 4]), FIELD)


@pytest.mark.parametrize(
    ("header", "field", "keys"),
    [
        ("x,y,u,v\n", PIXELS, {}),
        ("x,y,u,v\n", PIXELS + [0.5, 0.5, 0, 0], {}),
        ("x,y,u,v\n", under_load(PIXELS), {}),
        ("", PIXELS, {"columns": [0, 1, 2, 3]}),
        ("a,b,c,d\n", PIXELS, {"columns": list("abcd")}),
    ],
)
def test_an_unknown_image_grid_is_asked_about(read, header, field, keys):
    text = header + lines(ROW, field)
    with pytest.raises(InputError, match="like an image's pixels.*data.y_direction=up or down"):
        read(text, **keys)
    assert_reads_as(read(text, y_direction="down", **keys), field * [1, -1, 1, -1])


def test_grids_of_lengths_are_not_asked_about(read):
    for header, field, keys in (
        ("x,y,u,v\n", PIXELS - [60, 80, 0, 0], {}),
        ("x,y,u,v\n", PIXELS / 20, {}),
        ("x [mm],y [mm],u [mm],v [mm]\n", PIXELS, {}),
        ("# y axis: up\nx,y,u,v\n", PIXELS, {}),
        ("x,y,u,v\n", PIXELS, {"unit": "mm"}),
    ):
        assert_reads_as(read(header + lines(ROW, field), **keys), field)


def test_zeros_that_cover_an_area_or_jump_are_a_mask(read):
    field = bent_grid(12, 12)
    x, y = field[:, :2].T
    small = field * [1, 1, 0, 1] - [0, 0, 0, 0.1]
    for whole, masked in (
        (small, (x < 10) & (y > -11)),
        (field + [0, 0, 5, 0], np.isin(range(144), [17, 90])),
    ):
        file = read("x,y,u,v\n" + lines(ROW, zeroed(whole, masked)))
        assert file.dropped == {"masked (u = v = 0)": masked.sum()}
        assert_reads_as(file, whole[~masked])
    assert_reads_as(read("x,y,u,v\n" + lines(ROW, field) + "0,0,0,0\n" * 3), field)


def test_zeros_that_are_real_are_kept(read):
    points = bent_grid(12, 12)[:, :2]
    x, y = (points - points[0]).T
    for displacement in (
        np.column_stack([x / 97, x * y / 1013]),  # One edge is clamped.
        np.column_stack([x * y / 997, x * y * y / 9973]),  # Two are.
        np.round(np.column_stack([x, y]) / 1000, 2),  # The file has few digits.
        np.zeros_like(points),  # There is no load yet.
    ):
        field = np.hstack([points, displacement])
        file = read("x,y,u,v\n" + lines(ROW, field))
        assert_reads_as(file, field)
        assert noted(file, "u = v = 0 exactly and were kept")


def test_a_mask_of_unknown_sense_is_not_passed_over_in_silence(read):
    assert noted(read("x,y,u,v,mask\n" + lines(ROW + ",1", FIELD)), "mask was not applied")


@pytest.mark.parametrize("keys", [{}, {"columns": [0, 1, 2, 3]}])
@pytest.mark.parametrize("hole", [np.nan, 0])
def test_a_matrix_of_one_quantity_is_named_as_such(read, keys, hole):
    matrix = bent_grid(30, 8)[:, 2].reshape(8, 30)
    matrix[2:5, 10:14] = hole
    with pytest.raises(InputError, match="matrix of one quantity"):
        read("".join(";".join(map(str, row)).replace(".", ",") + "\n" for row in matrix), **keys)


@pytest.mark.parametrize("row", ["{x},{y},{u},{v},{u},{v}", "{x},{y},{u},{v}" + ",{v}" * 30])
def test_a_wide_table_without_a_header_is_no_matrix(read, row):
    for field in (FIELD, PIXELS):
        assert_reads_as(read(lines(row, field), columns=[0, 1, 2, 3], y_direction="up"), field)


@pytest.mark.parametrize(("separator", "mark"), [(";", ","), (",", "."), ("\t", ".")])
@pytest.mark.parametrize("variant", ["", "_trans"])
def test_any_matrix_stands_for_its_set(tmp_path, separator, mark, variant):
    field = bent_grid(30, 8)
    for index, letter in enumerate("XYUV"):
        matrix = field[:, index].reshape(8, 30).astype(str)
        matrix[0, 0] = "NaN"
        text = "".join(separator.join(row).replace(".", mark) + "\n" for row in matrix)
        (tmp_path / f"a.tiff_{letter}{variant * (index > 1)}.csv").write_text("Coupon 3\n\n" * index + text)
    files = [read_field(path, unit="mm") for path in tmp_path.iterdir()]
    assert len({file.sha256 for file in files}) == 1
    for file in files:
        np.testing.assert_allclose(np.c_[file.points, file.displacement], field[1:] * [1, -1, 1, -1])


@pytest.mark.parametrize("start", [b"\x89PNG\r\n", b"II*\0", b"\xff\xd8\xff\xe0", b"BM6\x01\x02\0"])
def test_an_image_needs_a_dic_program(read, start):
    with pytest.raises(InputError, match="an image.*DIC program.*Ncorr"):
        read(start + bytes(100))
