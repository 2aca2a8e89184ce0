from html.parser import HTMLParser

import matplotlib.image
import meshio
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests import problems
from tests.app.jobs import rows, saved
from torchdmol.app.display import board as board_module
from torchdmol.app.display.formatting import estimate, number, percent
from torchdmol.app.display.units import Units

FIGURES = ["displacement", "domain", "loss", "misfit", "profiles", "stiffness", "stress"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.text += text


def test_tensorboard_reads_curves_figures_and_hparams(inverted):
    (events,) = inverted.rglob("events.*")
    board, (run,) = EventAccumulator(str(events.parent)).Reload(), saved(inverted)["runs"]
    for name in ("J", "J0", "TV", "rate", "gradient_norm", "l1_error"):
        assert [point.step for point in board.Scalars(f"adam/{name}")] == list(range(6))
    assert board.Scalars("adam/l1_error")[0].value == pytest.approx(10.5 / 32)  # the paper's starting guess
    assert board.Scalars("refine/misfit_rms")[-1].value == pytest.approx(run["misfit_rms"], rel=0.02)
    assert board.Scalars("result/l1_error")[0].value == pytest.approx(run["l1_error"])
    assert sorted(board.Tags()["images"]) == [f"figures/{name}" for name in FIGURES]
    assert "_hparams_/session_start_info" in board.PluginTagToContent("hparams")


def test_figures_are_drawn(inverted):
    assert sorted(path.stem for path in inverted.glob("*.png")) == FIGURES
    for path in inverted.glob("*.png"):
        assert np.ptp(matplotlib.image.imread(path)[..., :3], axis=-1).mean() > 0.001


def test_the_report_stands_alone(inverted):
    page, phase = Page(inverted / "report.html"), saved(inverted)["runs"][0]["phases"][0]
    assert len(page.links) == len(FIGURES) and all(link.startswith("data:image/png") for link in page.links)
    assert estimate(phase["stiffness"]["a11"], phase["std"]["a11"]) in page.text
    assert "adam.iterations" in page.text and "script" not in page.tags


def test_text_from_a_file_stays_text(command, tmp_path):
    name = "[red]<b>u</b>"
    lines = [f"{k % 9},{k // 9},{0.01 * k},0.5" for k in range(81)]
    (tmp_path / "a.csv").write_text("\n".join([f"x,y,{name},v", *lines]))
    reply = command("task=inspect", "data.path=a.csv", "data.columns=[0,1,2,3]", "output.figures=false")
    page = Page(tmp_path / "run" / "report.html")
    assert name in page.text and "b" not in page.tags and name in reply.out


def test_the_csv_holds_the_phases(inverted):
    for row, phase in zip(rows(inverted / "phases.csv"), saved(inverted)["runs"][0]["phases"], strict=True):
        assert float(row["to_deg"]) == phase["to_deg"] and float(row["to_deg_std"]) == phase["to_deg_std"]
        assert float(row["a13"]) == phase["stiffness"]["a13"] and float(row["a13_std"]) == phase["std"]["a13"]
        assert float(row["E1_std"]) == phase["engineering_std"]["E1"]


def test_the_vtu_holds_the_exact_crack_field(command):
    assert command("experiment=crack", "output.figures=false").status == 0
    mesh = meshio.read("run/fields.vtu")
    x, y, _ = mesh.points.T
    displacement, gradient = problems.crack_field(np.hypot(x, y), np.arctan2(y, x))
    strain = np.stack([gradient[:, 0, 0], gradient[:, 1, 1], gradient[:, 0, 1] + gradient[:, 1, 0]], 1)
    stress = np.stack([mesh.point_data[f"stress_{axes}"] for axes in ("xx", "yy", "xy")], 1)
    assert np.allclose(mesh.point_data["displacement"][:, :2], displacement, atol=1e-4)
    exact = strain @ problems.voigt(problems.CRACK_STIFFNESS)
    assert np.linalg.norm(stress - exact) < 2e-3 * np.linalg.norm(exact)
    corners = mesh.points[mesh.cells_dict["quad"]]
    areas = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])[:, 2] / 2
    assert areas.min() > 0 and areas.sum() == pytest.approx(problems.crack()[0].area(), rel=2e-3)


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((8.01234, 0.0412), "8.012 ± 0.041"),
        ((40096.6, 123.0), "40100 ± 120"),
        ((-0.0004, 0.05), "0.000 ± 0.050"),
        ((7.1234e10, 2.3e8), "7.123e+10 ± 2.3e+08"),
        ((78554.5954, 0.0), "78555"),
        ((1e-12, 1e-14, 70000), "0"),
        ((2.5, float("inf")), "2.5 ± ∞"),
    ],
)
def test_estimates_are_rounded_at_their_deviation(arguments, text):
    assert estimate(*arguments) == text


def test_numbers_and_units():
    assert [number(123456.7), number(6.4e-4, 3), percent(0.0072), percent(0.193)] == [
        "123457",
        "6.40e-04",
        "0.72%",
        "19.3%",
    ]
    assert Units("mm", "MPa").intensity(253.3) == "253.3 MPa·√mm = 8.01 MPa·√m"
    assert Units("m", "MPa").intensity(8.01) == "8.01 MPa·√m = 253.3 MPa·√mm"
    assert Units("px", "MPa").intensity(2.0) == "2 MPa·√px"


def test_the_quick_checksum_is_tensorboards_own():
    data, own = np.random.default_rng(0).bytes(1001), board_module.pywrap_tensorflow
    assert own.crc32c(data) == own.crc_finalize(own.crc_update(own.CRC_INIT, data))
    assert own.crc32c(b"123456789") == 0xE3069283  # the published check value of CRC-32C
