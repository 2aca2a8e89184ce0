import csv
import errno
import json
import math
import re
from fractions import Fraction
from pathlib import Path

import pytest
import torch

import torchdmol
from torchdmol import InputError
from torchdmol.io.checkpoint import load_checkpoint, save_checkpoint
from torchdmol.io.files import atomic, write_csv, write_json

STAMP = {"format_version": 1, "version": "0.1.0", "input_sha256": "abc"}


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("ne")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"a": [1.5, math.nan, {"b": (-math.inf,)}]})
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [1.5, None, {"b": [None]}]}


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        *((text, f"'{text}") for text in ("=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "＝1", "-1.csv")),
        (Path("=a.csv"), "'=a.csv"),
        ("a;=1+1", "a;'=1+1"),
        ("a\t@b\n-c", "a\t'@b\n'-c"),
        *((text, text) for text in ("-1", "+.5", "-2.5e-3", "a=-b", "[-180,180]", "")),
        (-0.1, "-0.1"),
        (False, "False"),
    ],
)
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, cell, written):
    write_csv(tmp_path / "a.csv", [{cell: cell, "other": None}])
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [[written, "other"], [written, ""]]


def test_every_csv_is_written_by_write_csv():
    writers = [
        path.name
        for path in Path(torchdmol.__file__).parent.rglob("*.py")
        if re.search(r"csv\.(Dict)?[wW]riter|\.to_csv\(|savetxt\(", path.read_text(encoding="utf-8"))
    ]
    assert writers == ["files.py"]


def test_a_checkpoint_loads_only_under_its_own_stamp(tmp_path):
    path = tmp_path / "c.pt"
    save_checkpoint(path, STAMP, {"x": torch.arange(3)})
    assert load_checkpoint(path, STAMP, "cpu")["x"].tolist() == [0, 1, 2]
    for key in ("version", "input_sha256"):
        with pytest.raises(InputError, match=f"another {key}"):
            load_checkpoint(path, STAMP | {key: "other"}, "cpu")
    later = STAMP | {"version": "other"}
    assert load_checkpoint(path, later, "cpu", older=["0.1.0"])["x"].tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="another input_sha256"):
        load_checkpoint(path, later | {"input_sha256": "other"}, "cpu", older=["0.1.0"])


def test_a_checkpoint_builds_no_objects(tmp_path):
    torch.save(STAMP | {"state": {"x": Fraction(1, 3)}}, tmp_path / "c.pt")
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(tmp_path / "c.pt", STAMP, "cpu")


def test_a_full_disk_is_reported_with_the_path(tmp_path):
    with pytest.raises(OSError, match="No space.*result.json'"), atomic(tmp_path / "result.json"):
        raise OSError(errno.ENOSPC, "No space left on device")
