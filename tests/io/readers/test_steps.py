"""The table of a series, as people write it."""

from pathlib import Path

import pytest
from openpyxl import Workbook

from torchdmol import InputError
from torchdmol.io.readers import read_steps
from torchdmol.io.readers.step_table import is_pattern, match_steps

EXPECTED = [("a 1.csv", 500, 1000), ("b.csv", None, 2000), ("c.csv", -1250.5, 3000)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, encoding="utf-8", **keys):
    Path("steps.txt").write_bytes(text.encode(encoding))
    return read_steps("steps.txt", **keys)


def contents(table):
    return [(row.file, row.force and round(row.force, 6), *row.columns.values()) for row in table.rows]


@pytest.mark.parametrize(
    "text",
    [
        "file,force,cycles\na 1.csv,500,1000\nb.csv,,2000\nc.csv,-1250.5,3000\n",
        "FILE;Force [kN];Cycles\r\na 1.csv;0,5;1.000\r\nb.csv;;2.000\r\nc.csv;-1,2505;3.000\r\n",
        '"cycles","File name","Load (N)"\n"1,000","a 1.csv",500\n2000,b.csv,NaN\n3000,c.csv,"-1,250.5"\n',
        "file force_kN cycles\na 1.csv 0.5 1000\nb.csv - 2000\nc.csv -1.2505 3e3\nTotal 0 0\n",
        "The file and force of each step\n\n# file\tforce\tcycles\n\t[kN]\t-\n"
        "a 1.csv\t.5\t1000\n# paused\n\t0.7\t1500\nb.csv\t\t2000\nc.csv\t-1.2505\t3000\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_each_way_of_writing_gives_the_same_steps(text, encoding):
    assert contents(read(text, encoding)) == EXPECTED


def test_a_workbook():
    book = Workbook()
    book.active.append(["Notes on the test"])
    sheet = book.create_sheet("log")
    for row in [["Coupon 3"], ["file", "force [kN]", "cycles"]]:
        sheet.append(row)
    for file, force, cycles in EXPECTED:
        sheet.append([file, force and force / 1000, cycles])
    book.save("steps.xlsx")
    assert contents(read_steps("steps.xlsx")) == EXPECTED


@pytest.mark.parametrize(("unit", "newtons"), [("lbf", 4.448222), ("KN", 1e3), ("MN", 1e6), ("mN", 1e-3)])
def test_forces_become_newtons(unit, newtons):
    assert read(f"file,force [{unit}]\na.csv,2\n").rows[0].force == pytest.approx(2 * newtons)


def test_paths_are_relative_to_the_table():
    Path("test").mkdir()
    Path("test/steps.csv").write_text("file\nfields\\run 1, left.csv\n")
    table = read_steps("test/steps.csv")
    assert table.rows[0].path == Path("test/fields/run 1, left.csv") and not table.has_forces


def test_other_columns_keep_their_names_and_units():
    table = read("file,time [s],remark\na.csv,0.5,first\nb.csv,1,\n")
    assert [row.columns for row in table.rows] == [
        {"time": 0.5, "remark": "first"},
        {"time": 1, "remark": None},
    ]
    assert table.units == {"time": "s", "remark": None} and "no column 'force'" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y,u,v\n0,0,0,0\n", "data.path"),
        ("file,force\n", "no row"),
        ("file,force [t]\na.csv,1\n", "not a known unit of force"),
        ("file,force [mn]\na.csv,1\n", "not a known unit of force"),
        ("file,force [N]\n,kN\na.csv,1\n", "kN below it"),
        ("file,force,Force\na.csv,1,2\n", "2 columns"),
        ("file,force\na.csv,1,5\n", "line 2 has 3 cells"),
        ("file force\na.csv 1 500\n", "line 2 has 3 cells"),
        ("file force time\na.csv 3\n", "NaN in the gap"),
        ("file,force\na.csv,high\n", "line 2 has 'high'"),
        ("file;force\na.csv;1,250\n", "data.decimal"),
        ("file;force\na.csv;500\nb.csv;1.250\n", "line 3 has a point"),
    ],
)
def test_a_doubtful_table_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


def test_the_decimal_mark_can_be_given():
    forces = [read("file;force\na.csv;1.250\n", decimal=mark).rows[0].force for mark in ("point", "comma")]
    assert forces == [1.25, 1250]


def test_a_pattern_matches_in_natural_order():
    Path("run[1]").mkdir()
    for name in ("s_10.csv", "s_2.csv", "s_1.csv", "other.csv"):
        Path("run[1]", name).touch()
    assert [row.file for row in match_steps("run[1]/s_*.csv").rows] == ["s_1.csv", "s_2.csv", "s_10.csv"]
    assert is_pattern("run[1]/s_?.csv") and not is_pattern("run[1]/s_2.csv") and not is_pattern("gone.csv")
    with pytest.raises(InputError, match="none matches"):
        match_steps("t_*.csv")


def test_the_digest_follows_the_forces_and_the_files():
    digests = [read("file,force\na.csv,1\n").digest(), read("file,force\na.csv,2\n").digest()]
    for content in (b"0" * 900_000, b"0" * 400_000 + b"1" + b"0" * 499_999):
        Path("a.csv").write_bytes(content)
        digests.append(read_steps("steps.txt").digest())
    assert len(set(digests)) == 4 and read("file;force\na.csv;2\n").digest() == digests[-1]


@pytest.mark.parametrize(
    "text",
    [
        "Force unit: kN\nfile,force\na.csv,1.5\nb.csv,3\n",
        "Alle Kräfte in kN\nDatei;Kraft\na.csv;1,5\nb.csv;3\n",
        "file,time,force\n#,s,kN\na.csv,1,1.5\nb.csv,2,3\n",
        "Load cell: 100 kN\nfile,force\na.csv,1500\nb.csv,3000\n",
        "Force unit: kN\nfile,force [N]\na.csv,1500\nb.csv,3000\n",
        'file,force [N],note\na.csv,1500,"tightened,\nagain"\nb.csv,3000,a 5" grip\n',
        "File;TimeStamp; Force [V]; Force [N]\na.csv;1.0;0.1;1500.0\nb.csv;2.0;0.2;3000.0\n",
        "Count,Filename_0_1,Filename_0_0,Time_0_1,Time_0_0,force\n1,x,a.csv,1,1,1500\n2,y,b.csv,2,2,3000\n",
        '"Prüfzeit";"Standardkraft";file\n"s";"kN";\n1,0;1,5;a.csv\n2,0;3,0;b.csv\n',
        "Data Acquisition\t\tTime:\t3\nTime\tAxial Force\tfile\nSec\tkN\t\n1\t1.5\ta.csv\n2\t3\tb.csv\n",
    ],
)
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_the_tables_of_laboratories(text, encoding):
    assert [(row.file, row.force) for row in read(text, encoding).rows] == [("a.csv", 1500), ("b.csv", 3000)]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("File;Travel[mm];Load[N];\na.csv;0.1,1000.0\n", "line 2 and the others have at most 2 cells"),
        ("Force in kN\n# unit: lbf\nfile,force\na.csv,1\n", "name kN and lbf"),
        ('file,force,note\na.csv,1,"open\nb.csv,2,\n', "line 2 opens a quote"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        read(text)


@pytest.mark.parametrize("force", ["Kanal 1", 2])
def test_keys_choose_the_columns(force):
    Path("a_0.csv").touch()
    columns = {"file": "Bild", "time": "t", "force": force}
    table = read("Bild;t [ms];Kanal 1 [kN]\na_0.tif;20;1,5\n", columns=columns)
    assert (table.rows[0].path, table.rows[0].force, table.time) == (Path("a_0.csv"), 1500, "t")
    with pytest.raises(InputError, match="data.step_columns has 'F' for force"):
        read("file,force\na.csv,1\n", columns={"force": "F"})


@pytest.mark.parametrize("text", ["file,Axial Force [V]\na.csv,1\n", "file,last\na.csv,yes\n"])
def test_a_column_that_only_sounds_like_the_force_is_carried(text):
    table = read(text)
    assert not table.has_forces and len(table.units) == 1
