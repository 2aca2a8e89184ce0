"""Generic text, however it was saved."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from torchdmol.errors import InputError
from torchdmol.io.readers import read_field

CLEAN = "x,y,u,v\n1.5,-2,0.25,-0.125\n3,4.5,0.001,2\n"
VALUES = [[1.5, -2, 0.25, -0.125], [3, 4.5, 0.001, 2]]


def rows(field):
    return np.hstack([field.points, field.displacement]).tolist()


def test_plain_csv_needs_no_keys(read, capsys):
    field = read(CLEAN)
    assert rows(field) == VALUES
    assert (field.format, field.unit, field.y_direction) == ("generic", None, "up")
    assert (field.points_read, field.dropped) == (2, {})
    assert field.columns == {"x": "x", "y": "y", "u": "u", "v": "v"}
    assert field.sha256 == hashlib.sha256(CLEAN.encode()).hexdigest()
    assert any("point up" in note for note in field.notes)
    assert any("no unit" in note for note in field.notes)
    assert tuple(capsys.readouterr()) == ("", "")


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.upper(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,,\n  \n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("0.001", "1D-3"),
        CLEAN.replace("v\n", "v\n-,-,-,-\n"),
        CLEAN.rstrip(),
        CLEAN.replace("x,y,u,v", "X coord  Y coord  U disp  V disp").replace(",", " "),
        CLEAN.replace(",", " ").replace("v", "v isValid"),
        "# " + CLEAN + "# end\n",
        "sep=,\nRun 7, plate 2\n1,2,3,4,5\n" + CLEAN,
        "Shown: u, x, y, v\n" + CLEAN,
        '"x","y","u","v"\n"1,5","-2","0,25","-0,125"\n"3","4,5","0,001","2"\n',
        ',Disp_Y,note,X coord,Y coord,disp x\n0,-0.125,"a,\nb",1.5,-2,0.25\n1,2,,3,4.5,1e-3\n',
        "Points:0,Points:1,Points:2,displacement:0,displacement:1\n1.5,-2,0,.25,-.125\n3,4.5,0,.001,2\n",
    ],
)
def test_other_layouts_give_the_same_values(read, text):
    field = read(text)
    assert rows(field) == VALUES
    assert field.points_read == 2


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    values=st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * 4), min_size=1, max_size=6),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    order=st.permutations(range(4)),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    title=st.sampled_from(["", "Prüfung 3\n", "# a: 1\n\n"]),
)
def test_any_way_of_saving_round_trips_exactly(
    tmp_path_factory, values, marks, encoding, order, newline, title
):
    values = [(0.5, 1.0, 2.0, 3.0), *values]
    table = [[f"{role} [µm]" for role in "xyuv"]] + [
        [repr(a).replace(".", marks[1]) for a in r] for r in values
    ]
    text = title + "".join(marks[0].join(row[i] for i in order) + newline for row in table)
    path = tmp_path_factory.getbasetemp() / "round_trip"
    path.write_bytes(text.encode(encoding))
    field = read_field(path)
    assert rows(field) == [list(row) for row in values]
    assert field.unit == "µm"


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 9),
    st.binary(max_size=4) | st.text(',;"#\n\t 1e-').map(str.encode),
)
def test_damage_gives_finite_numbers_or_a_message(tmp_path_factory, start, length, junk):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(CLEAN.encode()[:start] + junk + CLEAN.encode()[start + length :])
    try:
        field = read_field(path)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(rows(field)).all()
        assert len(field.points) + sum(field.dropped.values()) == field.points_read


def test_missing_values_are_dropped_and_counted(read):
    field = read(CLEAN.replace("\n3", "\n1,2,NaN,4\n1,,3,4\n#N/A,1,2,3\n1,2,inf,4\n1,2\n1,2,3,-nan(ind)\n3"))
    assert rows(field) == VALUES
    assert (field.points_read, field.dropped) == (8, {"missing or not finite": 6})


def test_points_on_both_crack_faces_are_kept(read):
    assert read("x,y,u,v\n-1,0,0,0.5\n-1,0,0,-0.5\n").displacement.tolist() == [[0, 0.5], [0, -0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Title\n" + CLEAN + "\n5,6,oops,8\n", "line 6 has 'oops' in 'u'"),
        (CLEAN.replace("v\n", "v\na,b,c,d\n"), "line 2 has 'a' in 'x'"),
        ("x [nm],y [nm],u [m],v [m]\n1,2,1e308,4\n", "overflow"),
        (CLEAN + "5,6,true,8\n", "line 4 has 'true'"),
        (CLEAN + "5,6,1_0,8\n", "line 4 has '1_0'"),
        (CLEAN + "5,6,0,7,8\n", "line 4 has 5 cells"),
        (CLEAN + "5,6", "line 4 .* cut short"),
        (CLEAN + CLEAN, "line 4 repeats the header"),
        ("x y u v w\n1 2 3 4 5\n1 2 4 5\n1 2 3 4 5\n", "line 3 has 4 cells"),
        ("x y u v w\n1 2 3 4\n5 6 7 8\n", "header has 5 names, but every row has 4"),
        ("id,x,y,u,v\n1,1,2,3,4\n2,5,6,7,8\nTotal,6,8,10,12\n", "line 4 starts with 'Total'"),
        (",".join([*"abcdefghijklmnopq", "x,y,U_a,U_b\n"]) + "1," * 20 + "1\n", "'U_a', 'U_b'"),
        ("x;y;u;v\n0,5;2,5;3;4\n1.234;2;3;4\n", "line 3 .*data.decimal"),
        ("x;y;u;v\n1,234;2;3;4\n", "line 2 .*data.decimal"),
        ("1,2,3,4\n5,6,7,8\n", "no header.*data.columns"),
        ("x,y,u,w\n1,2,3,4\n", "no column for v .*data.columns"),
        ("x,y,u,v,ux\n1,2,3,4,5\n", "several columns could be u"),
        ("x,y,u\n1,2,3\n", "four columns"),
        ("x,y,u,v\n", "no rows"),
        ("x,y,u,v\n1,2,nan,nan\n", "no valid point"),
        (" \n", "empty"),
    ],
)
def test_bad_or_ambiguous_text_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_keys_settle_ambiguous_text(read):
    assert rows(read("x;y;u;v\n1,234;2;3;4\n", decimal="comma")) == [[1.234, 2, 3, 4]]
    assert rows(read("x;y;u;v\n1,234;2;3;4\n", decimal="point")) == [[1234, 2, 3, 4]]
    assert rows(read("x;y;u;v\n1.234,5;2;0,5;4\n")) == [[1234.5, 2, 0.5, 4]]
    assert rows(read("1,2,3,4\n5,6,7,8\n", columns=[1, 0, 3, 2])) == [[2, 1, 4, 3], [6, 5, 8, 7]]
    assert rows(read("a,b,c,d\n1,2,3,4\n", columns=["B", "a", 3, "c"])) == [[2, 1, 4, 3]]
    assert rows(read("x,y,u,v,ux\n1,2,3,4,5\n", columns={"u": "ux"})) == [[1, 2, 5, 4]]
    assert rows(read(CLEAN.replace(",", ":"), separator=":")) == VALUES
    dos = "x [µm],y [µm],u [µm],v [µm]\n1,2,3,4\n".encode("cp850")
    assert read(dos, encoding="cp850").unit == "µm"
    with pytest.raises(InputError, match="data.encoding"):
        read(dos)


def test_a_no_break_space_within_a_cell_does_not_shift_the_columns(read):
    field = read("id x y u v\n1\u00a0001 1.5 -2 0.25 -0.125\n1\u00a0002 3 4.5 0.001 2\n")
    assert rows(field) == VALUES


def test_an_underscore_makes_no_number_even_beside_a_blank_cell(read):
    with pytest.raises(InputError, match="line 5 has '1_0'"):
        read(CLEAN + "5,6,,\n7,8,1_0,2\n")
