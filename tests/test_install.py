"""What pyproject.toml declares, and what the Makefile would install."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]


def name_of(requirement):
    return re.split("[<>=]", requirement)[0].lower().replace("_", "-")


def output(*command):
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.mark.slow
def test_every_dependency_is_used():
    modules = set()
    for path in (ROOT / "torchdmol").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules |= {getattr(node, "module", None) or alias.name for alias in node.names}
    providers = packages_distributions()
    used = {name_of(name) for module in modules for name in providers.get(module.partition(".")[0], ())}
    assert set(map(name_of, DECLARED)) - used == set()


def test_every_dependency_has_a_pin_and_a_lower_bound():
    pinned = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    assert set(map(name_of, DECLARED)) <= set(map(name_of, pinned))
    lowest = output(sys.executable, ".ci/lowest.py")
    assert {entry.split(",")[0].replace(">=", "==") for entry in DECLARED} <= set(lowest)


@pytest.mark.skipif(shutil.which("make") is None, reason="make is not installed")
@pytest.mark.parametrize("target", ["install", "lowest"])
def test_only_the_cpu_build_needs_another_index(target):
    def installs(*variables):
        lines = output("make", "--dry-run", "--always-make", target, *variables)
        return [line for line in lines if "pip install" in line]

    (usual,) = installs("TORCH=")
    first, second = installs("TORCH=cpu")
    assert "index" not in usual and second == usual
    assert (
        first.endswith("--index-url https://download.pytorch.org/whl/cpu torch") and "--constraint" in first
    )
