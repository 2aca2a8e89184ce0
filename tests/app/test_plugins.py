"""The groups optimizer, scheduler and penalty from the command; stray keys; and what sweeps show."""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest
import torch
import yaml
from tensorboard.backend.event_processing import data_provider, plugin_event_multiplexer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams.backend_context import Context

import torchdmol as td
from tests.app.jobs import COMMAND, QUICK, SMALL, coefficients, interrupt, rows, running, saved
from torchdmol.app.config.schema import Config
from torchdmol.app.sweeps.descents import l_curve_figure, optimizer_figure
from torchdmol.app.sweeps.rows import collect
from torchdmol.inverse.energy.stepper import LBFGS

MAP = ["experiment=soft_patch", "data.points=400", "map.cells=60", "map.iterations=4", *QUICK[-2:]]
MODULE = """
import pathlib, torch
pathlib.Path("imported").touch()

def smooth(stiffness, partition, power=2):
    return (partition.jumps(stiffness) ** power).sum(-1) @ partition.lengths

class Slow(torch.optim.SGD):
    def step(self):
        __import__("time").sleep(0.05)
        super().step()
"""
OWN = [
    "penalty._target_=mine.smooth",
    "+penalty.power=4",
    "optimizer._target_=mine.Slow",
    "+optimizer.momentum=0.5",
]


@pytest.fixture
def mine(command, monkeypatch):
    Path("mine.py").write_text(MODULE, encoding="utf-8")
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield
    sys.modules.pop("mine", None)


def scalars(folder, tag):
    return [point.value for point in EventAccumulator(f"{folder}/tensorboard").Reload().Scalars(tag)]


def test_the_groups_defaults_are_the_librarys():
    def option(name):
        return yaml.safe_load((Path(__file__).parents[2] / "conf" / f"{name}.yaml").read_text("utf-8"))

    config = Config()
    shipped = [option(name) for name in ("optimizer/adam", "scheduler/default", "penalty/default")]
    assert shipped == [config.optimizer, config.scheduler, config.penalty]
    assert option("optimizer/lbfgs").items() - LBFGS.items() == {("_target_", "torch.optim.LBFGS")}
    assert option("penalty/tv")["rounding"] == td.TotalVariation().rounding


@pytest.mark.slow
@pytest.mark.parametrize("job", [QUICK, [*QUICK, "adam.method=plain"], MAP], ids=["auto", "plain", "map"])
def test_the_terms_are_logged_and_saved(command, job):
    assert command(*job, "optimizer=lbfgs", "penalty=tikhonov", "penalty.weight=3e-9").status == 0
    (run,), steps = saved("run")["runs"], [row for row in rows("run/adam.csv") if row["energy"]]
    adam = run.get("adam") or run["map"]["adam"]
    assert adam["weight"] == 3e-9 and adam["penalty"] > 0 and len(steps) == adam["iterations"]
    for name, tag in (("energy", "J0"), ("penalty", "penalty"), ("weight", "weight")):
        assert scalars("run", f"adam/{tag}")[-1] == pytest.approx(adam[name], rel=1e-6)
        assert float(steps[-1][name]) == adam[name]
    errors = [float(row["shape_error"] or row["l1_error"]) for row in steps]
    assert errors[-1] < errors[0]


@pytest.mark.slow
def test_the_command_and_python_agree(command):
    assert command(*QUICK, "optimizer=lbfgs", "penalty=tv", "scheduler=constant").status == 0
    config = saved("run")["config"]
    domain, load = td.Domain(config["domain"]["radius"]), td.Load([1, 1], body_force=[1, 1])
    truth = td.Material.from_phases(config["material"]["phases"])
    fit = td.invert(
        domain,
        load,
        td.add_noise(td.synthesize(domain, truth, load, points=500), 0.001),
        unknowns=td.Unknowns(sectors=4, initial=config["material"]["initial"]),
        adam=td.AdamSettings(6),
        refine=td.RefineSettings(enabled=False),
        solver=td.SolverSettings("eig", 3, 12),
        plugins=td.Plugins(torch.optim.LBFGS, penalty=td.TotalVariation()),
    )
    assert coefficients("run") == pytest.approx(fit.material.stiffness.flatten().tolist(), rel=1e-7)
    assert td.load_result("run").runs[0].adam.weight == pytest.approx(float(fit.adam.weight[-1]))


@pytest.mark.slow
@pytest.mark.usefixtures("mine")
def test_own_plugins_go_on_after_an_interruption_and_only_with_the_same_keywords(command, monkeypatch):
    job = [*QUICK, *OWN, "noise.realizations=2", "output.checkpoint_seconds=0"]
    assert command(*job, into="whole").status == 0
    interrupt(monkeypatch, torch, "save", 12)
    assert command(*job).status == 130
    for other in (job[:-3] + job[-2:], [*job, "+optimizer.nesterov=true"]):
        assert "not a key" in command(*other, "resume=true").err
    assert command(*job, "resume=true").status == 0
    assert coefficients("run") == pytest.approx(coefficients("whole"), rel=1e-10)
    assert [row["energy"] for row in rows("run/adam.csv")] == [
        row["energy"] for row in rows("whole/adam.csv")
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("mine")
def test_own_plugins_survive_a_kill_and_are_not_imported_to_read_the_result(command):
    job = [*QUICK, *OWN, "adam.iterations=20", "output.checkpoint_seconds=0"]
    with running("-m", *job, "hydra.sweep.dir=killed", until="killed/0/checkpoint.pt"):
        pass
    assert not Path("killed/0/result.json").exists()
    again = [*COMMAND, "-m", *job, "hydra.sweep.dir=killed", "resume=true"]
    subprocess.run(again, check=True, capture_output=True)
    assert command(*job, into="whole").status == 0
    assert coefficients("killed/0") == pytest.approx(coefficients("whole"), rel=1e-10)
    Path("imported").unlink()
    reading = "from torchdmol import load_result, plots; plots.draw(load_result('whole'), 'profiles')"
    for words in (again, [*COMMAND, "summary", "killed"], [sys.executable, "-c", reading]):
        subprocess.run(words, check=True, capture_output=True)
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["+noise.levle=0.05"], "no key noise.levle. Did you mean noise.level"),
        (["+load.moment=3"], "no key load.moment"),
        (["+noise={levle:0.05}"], "no key noise.levle"),
        (["+penalty.wieght=1"], "Did you mean penalty.weight"),
        (["+optimizer.beta=0.9"], "no key optimizer.beta for Adam. Did you mean optimizer.betas"),
        (["+scheduler.warmup=3"], "Did you mean scheduler.warm_up"),
        (["optimizer.amsgrad=true"], "write +optimizer.amsgrad"),
        (["optimizer=newton"], "Choose from: adam, lbfgs"),
        (["penalty._target_=nowhere.f"], "No module named 'nowhere'"),
        (["penalty._target_=math.pi"], "must name a class or a function"),
        (["optimizer._target_=torch.nn.ReLU"], "subclass of torch.optim.Optimizer"),
        (["penalty=tikhonov", "penalty.order=2"], "penalty.order must be 0 or 1"),
        (["experiment=open_hole", "optimizer=lbfgs"], "optimizer._target_, optimizer.lr"),
        (["experiment=crack", "penalty.weight=1"], "penalty.weight cannot apply"),
    ],
)
def test_a_key_that_would_do_nothing_is_refused(command, keys, message):
    reply = command(*keys, "data.points=300")
    assert reply.status == 1 and message in reply.err and "Traceback" not in reply.err


@pytest.mark.parametrize(
    "group", [name for name, value in vars(Config()).items() if hasattr(value, "__dict__")]
)
def test_every_group_refuses_a_stray_key_from_a_file(command, group):
    Path("own/experiment").mkdir(parents=True)
    Path("own/experiment/mine.yaml").write_text(f"# @package _global_\n{group}: {{stray: 1}}", "utf-8")
    for keys in (["--config-dir", "own", "experiment=mine"], [f"+{group}.stray=1"]):
        assert f"no key {group}.stray" in command(*keys).err


def test_a_top_level_key_is_warned_of_unless_something_used_it(command):
    keys = ["+sede=3", "+size=1e-3", "noise.level=${size}", "+folder=run"]
    assert command(*QUICK, *keys, into="${folder}").status == 0
    (warning,) = [each for each in saved("run")["runs"][0]["warnings"] if "was not used" in each]
    assert "sede" in warning and "Did you mean seed" in warning


@pytest.mark.slow
def test_a_sweep_over_the_weight_draws_the_l_curve(command):
    reply = command("-m", *QUICK, "adam.iterations=15", "penalty=tikhonov", "penalty.weight=1e-6,1e-9,1e-7")
    assert reply.status == 0 and "l_curve.png" in reply.out and not Path("run/optimizers.png").exists()
    table = sorted(rows("run/summary.csv"), key=lambda row: float(row["adam_weight"]))
    points = [[float(row["adam_energy"]), float(row["adam_penalty"])] for row in table]
    assert l_curve_figure(collect(Path("run")), []).axes[0].lines[0].get_xydata().tolist() == points
    assert points == sorted(points) == sorted(points, key=lambda point: -point[1])
    assert matplotlib.image.imread("run/l_curve.png").std() > 0.01


@pytest.mark.slow
def test_a_sweep_over_optimizers_draws_curves_that_end_on_the_answers(command):
    reply = command("-m", *QUICK, "optimizer=adam,lbfgs")
    assert reply.status == 0 and "optimizers.png" in reply.out and not Path("run/l_curve.png").exists()
    by_step, by_time = optimizer_figure(collect(Path("run")), ["optimizer"]).axes
    for number, name in enumerate(("adam", "lbfgs")):
        adam = saved(f"run/{number}")["runs"][0]["adam"]
        assert by_step.lines[number].get_label() == f"optimizer={name}"
        assert by_step.lines[number].get_xydata()[-1] == pytest.approx([6, 100 * adam["l1_error"]])
        set_up = float(rows(f"run/{number}/adam.csv")[0]["seconds"])
        assert by_time.lines[number].get_xdata()[-1] == adam["seconds"] - set_up


@pytest.mark.slow
def test_the_hparams_table_has_every_swept_column_of_every_sweep(command):
    brief = [*QUICK, "adam.iterations=1"]
    sweeps = [
        ["optimizer=adam,lbfgs"],
        ["penalty.weight=null,1e-9"],
        ["material.phases.0.a11=8,9"],
        ["+trial=a,b"],
    ]
    assert command(*brief, into="all/0").status == 0
    for number, keys in enumerate(sweeps, 1):
        assert command("-m", *brief, *keys, into=f"all/{number}").status == 0
    runs = plugin_event_multiplexer.EventMultiplexer().AddRunsFromDirectory("all").Reload()
    backend, request = (
        Context(TBContext(data_provider=data_provider.MultiplexerDataProvider(runs, "all"))),
        RequestContext(),
    )
    table = backend.experiment_from_metadata(request, "", True, backend.hparams_metadata(request, ""), [])
    columns = {column.name: column for column in table.hparam_infos if column.differs}
    assert list(columns["optimizer"].domain_discrete) in (["adam", "lbfgs"], ["lbfgs", "adam"])
    assert len(columns["penalty.weight"].domain_discrete) == len(columns["trial"].domain_discrete) == 2
    assert columns["material.phases.0.a11"].domain_interval.max_value == 9
    assert "HParams/l1_error" in [metric.name.tag for metric in table.metric_infos[:4]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        [*SMALL, "noise.level=0.05", "noise.realizations=2"],
        ["experiment=open_hole", "data.points=500", "material.symmetry=auto"],
    ],
)
def test_the_refinements_curves_end_on_the_result(command, job):
    assert command(*job, "output.figures=false").status == 0
    for prefix, run in zip(("refine/", "realization_1/refine_"), saved("run")["runs"], strict=False):
        for name in ("l1_error", "misfit_rms"):
            assert scalars("run", prefix + name)[-1] == pytest.approx(run[name], rel=1e-6)


@pytest.mark.slow
def test_the_papers_error_goes_only_with_the_papers_problem(command):
    assert command("-m", "adam.iterations=0", *QUICK[-2:], "noise.level=0.003", "seed=4").status == 0
    assert float(rows("run/summary.csv")[0]["paper_l1_error"]) == 0.0322
    record = saved("run/0")
    changes = {
        "noise": {"level": 0.002, "kind": "gaussian", "outliers": 0.01, "std": 0.1},
        "data": {"points": 500, "exclude_radius": 0.1, "path": "a.csv", "quantity": "strain"},
        "material": {"symmetry": "isotropic", "known": [{"E": 1}], "sectors": 2, "phases": []},
        "domain": {"radius": 1},
        "load": {"boundary": "measured"},
    }
    for group, key, value in ((group, *item) for group, keys in changes.items() for item in keys.items()):
        config = record["config"] | {group: record["config"][group] | {key: value}}
        Path("run/0/result.json").write_text(json.dumps(record | {"config": config}), encoding="utf-8")
        assert not collect(Path("run"))[0].values("paper_l1_error"), key
