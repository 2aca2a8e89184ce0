import json
import math
from fractions import Fraction

import pytest
import torch

from torchdmol import InputError
from torchdmol.io.checkpoint import load_checkpoint, save_checkpoint
from torchdmol.io.files import atomic, write_json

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


def test_a_checkpoint_loads_only_under_its_own_stamp(tmp_path):
    path = tmp_path / "c.pt"
    save_checkpoint(path, STAMP, {"x": torch.arange(3)})
    assert load_checkpoint(path, STAMP, "cpu")["x"].tolist() == [0, 1, 2]
    for key in ("version", "input_sha256"):
        with pytest.raises(InputError, match=f"another {key}"):
            load_checkpoint(path, STAMP | {key: "other"}, "cpu")


def test_a_checkpoint_builds_no_objects(tmp_path):
    torch.save(STAMP | {"state": {"x": Fraction(1, 3)}}, tmp_path / "c.pt")
    with pytest.raises(InputError, match="damaged"):
        load_checkpoint(tmp_path / "c.pt", STAMP, "cpu")
