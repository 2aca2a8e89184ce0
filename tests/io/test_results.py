import json
import math
from pathlib import Path

import pytest
import torch

from tests import problems
from torchdmol import InputError, load_result

SAVED = Path(__file__).parent / "format_1"


def altered(tmp_path, change):
    record = json.loads((SAVED / "result.json").read_text())
    change(record)
    (tmp_path / "result.json").write_text(json.dumps(record))
    return tmp_path


def test_a_saved_run_of_format_1_loads():
    result, (domain, truth, _) = load_result(SAVED), problems.two_phase()
    (run,) = result.runs
    assert (result.task, result.experiment, result.failures) == ("invert", "two_phase", {})
    assert result.exponents[:2] == (0, 0) and torch.equal(result.truth.stiffness, truth.stiffness)
    assert float(run.material.l1_error(truth, domain)) == pytest.approx(run.l1_error) and run.l1_error < 0.02
    assert float(run.adam.material.l1_error(truth, domain)) == pytest.approx(run.adam.l1_error)
    deviations = torch.cat([run.std.flatten(), run.edge_std_deg, run.center_std])
    assert torch.allclose(run.covariance.diagonal().sqrt(), deviations)
    assert run.identifiable and load_result(SAVED / "result.json").input_sha256 == result.input_sha256


def test_an_unbounded_deviation_reads_as_infinite(tmp_path):
    folder = altered(tmp_path, lambda record: record["runs"][0]["phases"][1]["std"].update(a22=None))
    assert load_result(folder).runs[0].std[1, 1] == math.inf


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda record: record.update(format_version=2), "has format 2"),
        (lambda record: record.pop("format_version"), "not written by torchdmol"),
        (lambda record: record["runs"][0].pop("phases"), "not a whole result"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        load_result(altered(tmp_path, change))


def test_a_folder_without_a_result_is_refused(tmp_path):
    with pytest.raises(InputError, match="finished run"):
        load_result(tmp_path)
