"""The direction of imports between the folders, as docs/architecture.md draws it."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import torchdmol

ROOT = Path(torchdmol.__file__).parent
BASICS = {"brief", "errors", "numerics", "threads"}
MODEL = {*BASICS, "model"}
FORWARD = {*MODEL, "forward", "forward.cell", "forward.body", "forward.polynomials"}
ENGINE = {*BASICS, "inverse.budget", "inverse.solve", "inverse.observation", "inverse.statistics.thresholds"}
SHARED = {*FORWARD, *ENGINE, "summary"} | {
    f"inverse.{name}" for name in ("settings", "result", "ratios", "parameters", "statistics", "stiffness")
}
BODIES = {*SHARED, "inverse.bodies", "inverse.procedure"}
INVERSE = {*BODIES, "inverse", "inverse.energy", "inverse.workflows"}
LIBRARY = {*INVERSE, "io", "io.readers", "standard", "__init__"}
DISPLAY = {*LIBRARY, "app.config", "app.lock", "app.folder", "app.display"}

# What each part may import, besides itself. A file belongs to the longest name that covers it.
ALLOWED = {
    "__init__": LIBRARY,
    "__main__": {"app"},
    "brief": set(),
    "errors": set(),
    "numerics": BASICS,
    "threads": set(),
    "model": BASICS,
    "summary": MODEL,
    "plots": {"app.display"},
    "forward.cell": {*MODEL, "forward.polynomials"},
    "forward.body": FORWARD,
    "forward.polynomials": BASICS,
    "forward": FORWARD,
    "inverse.solve": ENGINE,
    "inverse.budget": set(),
    "inverse.observation": {*MODEL, *ENGINE},
    "inverse.statistics.thresholds": set(),
    "inverse.stiffness": {*MODEL, *ENGINE},
    "inverse.parameters": {
        *MODEL,
        *ENGINE,
        "inverse.stiffness",
        "inverse.settings",
        "inverse.statistics",
        "summary",
    },
    "inverse.statistics": SHARED - FORWARD | MODEL,
    "inverse.settings": FORWARD,
    "inverse.result": {*FORWARD, *ENGINE, "inverse.parameters", "summary"},
    "inverse.ratios": {*FORWARD, "inverse.result"},
    "inverse.bodies": SHARED,
    "inverse.procedure": {*SHARED, "inverse.bodies"},
    "inverse.energy": INVERSE,
    "inverse.workflows": INVERSE,
    "inverse": INVERSE,
    "standard": FORWARD,
    "io.readers": MODEL,
    "io": {*FORWARD, "io.readers", "summary"},
    "app.config": LIBRARY,
    "app.lock": BASICS,
    "app.folder": {*LIBRARY, "app.config", "app.lock"},
    "app.display": DISPLAY,
    "app.sweeps": DISPLAY,
    "app.jobs": {*DISPLAY, "app.sweeps"},
    "app": {*DISPLAY, "app.sweeps", "app.jobs"},
}
APP_ONLY = {"hydra", "omegaconf", "matplotlib", "tensorboard", "rich", "jinja2"}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): set(imports_of(path))
    for path in ROOT.rglob("*.py")
}


def longest(name, among):
    return max((each for each in among if f"{name}.".startswith(f"{each}.")), key=len, default="__init__")


def own_imports(module):
    return {name.removeprefix("torchdmol.") for name in IMPORTS[module] if name.startswith("torchdmol")}


@pytest.mark.parametrize("part", ALLOWED)
def test_imports_go_one_way(part):
    modules = [module for module in IMPORTS if longest(module, ALLOWED) == part]
    wrong = [
        f"{module} imports {name}"
        for module in modules
        for name in own_imports(module)
        if longest(name, ALLOWED) not in {part, *ALLOWED[part]}
    ]
    assert modules and not wrong


def test_no_modules_import_each_other():
    graph = {module: {longest(name, IMPORTS) for name in own_imports(module)} for module in IMPORTS}
    graph = {module: needs - {"__init__"} for module, needs in graph.items()}
    assert set(TopologicalSorter(graph).static_order()) == set(IMPORTS)


def test_only_the_application_knows_hydra_and_plots():
    wrong = [
        f"{module} imports {name}"
        for module, names in IMPORTS.items()
        for name in names
        if APP_ONLY & set(name.split(".")) and not module.startswith("app.")
    ]
    assert not wrong
