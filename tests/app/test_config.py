import subprocess
import sys
from dataclasses import asdict
from inspect import signature

import pytest
import yaml

from tests.app.jobs import COARSE, QUICK
from torchdmol import AdamSettings, RefineSettings, SolverSettings, Unknowns, fracture_parameters, read_field
from torchdmol.app.config.schema import Config, ReaderConfig, flatten

EXPERIMENTS = [
    "two_phase",
    "three_phase",
    "crack",
    "junction",
    "interface_crack",
    "measured",
    "specimen",
    "open_hole",
    "coupons",
    "plan",
]
OVERRIDES = {
    "task": ("fracture", "fracture"),
    "seed": ("3", 3),
    "domain.center": ("[31.4,22.7]", [31.4, 22.7]),
    "domain.radius": ('"2+cos(phi)"', "2+cos(phi)"),
    "domain.polygon": ("[[0,0],[1,0],[0,1]]", [[0, 0], [1, 0], [0, 1]]),
    "domain.span_deg": ("null", None),
    "load.boundary": ("[0,x]", [0, "x"]),
    "load.body_force": ("null", None),
    "material.phases": ("[{E:1,nu:0.3}]", [{"E": 1, "nu": 0.3}]),
    "material.known": ("[{at_deg:9,E1:2}]", [{"at_deg": 9, "E1": 2}]),
    "material.plane": ("strain", "strain"),
    "material.sectors": ("8", 8),
    "material.initial": ("{E:2,nu:0.2}", {"E": 2, "nu": 0.2}),
    "material.symmetry": ("isotropic", "isotropic"),
    "data.path": ("a.csv", "a.csv"),
    "data.columns": ("{u:dX}", {"u": "dX"}),
    "data.exclude_radius": ("2", 2),
    "data.exclude_faces": ("1", 1),
    "data.points": ("99", 99),
    "noise.level": ("0.01", 0.01),
    "noise.realizations": ("8", 8),
    "solver.backend": ("doubling", "doubling"),
    "solver.order": ("1", 1),
    "solver.elements": ("64", 64),
    "adam.iterations": ("7", 7),
    "adam.lr": ("0.1", 0.1),
    "adam.tol": ("0", 0),
    "adam.tv_weight": ("1e-7", 1e-7),
    "adam.method": ("plain", "plain"),
    "refine.enabled": ("false", False),
}


def composed(command, *arguments):
    reply = command(*arguments, "--cfg", "job", "--resolve", into=None)
    assert reply.status == 0, reply.err
    return flatten(yaml.safe_load(reply.out))


def test_defaults_are_the_librarys():
    config = asdict(Config())
    assert config["adam"] == asdict(AdamSettings())
    assert config["refine"] == asdict(RefineSettings())
    assert config["solver"] == asdict(SolverSettings()) | {"tolerance": None}
    for key in ("sectors", "initial", "symmetry", "plane"):
        assert config["material"][key] == getattr(Unknowns(), key)
    _, *keywords = signature(fracture_parameters).parameters.values()
    assert config["fracture"] == {keyword.name: keyword.default for keyword in keywords}
    assert [*asdict(ReaderConfig()), "reference"] == list(signature(read_field).parameters)


@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_every_key_can_be_overridden(command, experiment):
    config = composed(
        command, f"experiment={experiment}", *(f"{k}={text}" for k, (text, _) in OVERRIDES.items())
    )
    assert {key: config[key] for key in OVERRIDES} == {key: value for key, (_, value) in OVERRIDES.items()}


@pytest.mark.parametrize(("text", "value"), [("null", None), ("[3,3,1,1,0,0]", [3, 3, 1, 1, 0, 0])])
def test_the_start_is_replaced_whole(command, text, value):
    assert composed(command, f"material.initial={text}")["material.initial"] == value


@pytest.mark.parametrize("experiment", ["two_phase", "interface_crack"])
def test_a_file_gets_no_noise_and_keeps_its_unit(command, experiment):
    assert composed(command, f"experiment={experiment}")["noise.level"] > 0
    config = composed(command, f"experiment={experiment}", "data.path=a.csv")
    assert (config["noise.level"], config["noise.outliers"], config["data.unit"]) == (0, 0, None)


def test_groups_go_on_top_of_the_experiment(command):
    config = composed(command, "experiment=junction", "solver=paper", "adam=paper", "noise=dic")
    assert (config["solver.elements"], config["adam.tv_weight"], config["noise.kind"]) == (
        128,
        1e-7,
        "gaussian",
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("argument", "status", "words"), [("--help", 0, "Examples"), ("nois.level=1", 1, "noise.level")]
)
def test_help_and_typos_do_not_wait_for_torch(tmp_path, argument, status, words):
    arguments = [sys.executable, "-X", "importtime", "-m", "torchdmol", argument]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == status and words in done.stdout + done.stderr
    assert "hydra" in imported and not imported & {"torch", "matplotlib", "pandas"}


@pytest.mark.slow
def test_the_library_loads_no_application():
    code = "import sys, torchdmol as t; [getattr(t, n) for n in t.__all__]; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"hydra", "tensorboard", "matplotlib"} & set(loaded.split())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["experiment=twophase"], "Choose from: coupons, crack"),
        (["noise.level=much"], "noise.level=much"),
        (["domain.radius=sqrt(2)"], """'domain.radius="sqrt(2)"'"""),
        (["domain.center=[1,"], "Quote a list"),
        (["task=solve"], "task must be one of"),
        (["experiment=measured"], "data.path"),
        (["experiment=measured", "data.path=a.csv"], "domain.radius"),
        (["data.path=missing.csv"], "missing.csv"),
        (["data.path=a.csv", "data.quantity=strain"], "synthetic"),
        (["domain.radius=-1"], "must be positive"),
        (['domain.radius="__import__(1)"'], "not allowed"),
        (["domain.polygon=[[1,1],[2,1],[2,2]]"], "star-shaped"),
        (["domain.center=[1,2,3]"], "two numbers"),
        (["material.phases=[{E:-1,nu:0.3}]"], "positive definite"),
        (["material.phases=[{from_deg:0,to_deg:90,E:1,nu:0.3}]"], "gap"),
        (["material.phases=[{E:[1,2],nu:0.3}]"], "one number"),
        (["material.known=[3]"], "mapping"),
        (["load.boundary=[nan,0]"], "NaN"),
        (["load.boundary=fixed"], "measured or null"),
        (["load.boundary=measured", "load.synthetic_boundary=null"], "load.synthetic_boundary"),
        (["task=forward", "load.boundary=measured", "data.path=a.csv"], "task=fracture"),
        (["load.arcs=[{from_deg:0}]"], "to_deg"),
        (["noise.realizations=0"], "at least 1"),
        (["noise.level=-1"], "noise.level"),
        (["adam.lr=0"], "adam.lr"),
        (["data.exclude_radius=50"], "No data point"),
        (["device=abacus"], "device=cpu"),
        (["task=forward", "solver.elements=100000"], "elements"),
        (["--config-dir", "nowhere"], "not found"),
    ],
)
def test_bad_input_gets_a_short_message(command, tmp_path, arguments, words):
    reply = command(*(arguments + QUICK if arguments[0].startswith("-") else QUICK + arguments))
    assert reply.status == 1 and words in reply.err
    assert reply.err.startswith("Error: ") and len(reply.err.splitlines()) <= 2
    assert not (tmp_path / "run" / "result.json").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("task: forward\n", "# @package _global_"),
        ("# @package _global_\ndomain: {radios: 1}\n", "Did you mean domain.radius"),
        ("# @package _global_\ndomain: [1\n", "not valid YAML"),
    ],
)
def test_a_faulty_experiment_file_is_explained(command, tmp_path, text, words):
    (tmp_path / "mine" / "experiment").mkdir(parents=True)
    (tmp_path / "mine" / "experiment" / "own.yaml").write_text(text)
    reply = command("--config-dir", "mine", "experiment=own", *COARSE)
    assert reply.status == 1 and words in reply.err
