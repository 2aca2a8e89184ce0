"""Write what the tests beside this file hold later code to, using a release's own code.

    PYTHONPATH=RELEASE python tests/release/record.py RELEASE tests/release/VERSION

RELEASE is a checkout of the release, whose commands must be in jobs.py. Link RELEASE/torchdmol/conf
to RELEASE/conf first, or the configs are those of the installed package. The folder that is written must
never be edited.
"""

import inspect
import json
import os
import pkgutil
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from dataclasses import fields, is_dataclass
from pathlib import Path

import jobs
import objects
import surface

import torchdmol as td

KILLER = """
import os, sys
from torchdmol.app.cli import main

def hook(event, arguments, saves=[]):
    if len(saves) == {1} and event == "open" and ".{0}." in str(arguments[0]):
        os.kill(os.getpid(), 9)
    if event == "os.rename" and str(arguments[1]).endswith("{0}"):
        saves.append(None)

sys.addaudithook(hook)
main()
"""
# Internal attributes whose names the manual happens to use for other things.
NAMESAKES = {"EnergyFunctional": {"load", "mesh", "solve", "space"}, "solve()": {"profile"}}
# Attributes that a docstring lists, but that hold the fitting engine's own objects.
INTERNAL = {"model", "inputs", "scatters"}
# Attributes that the manual does not name, but that scripts outside the project use.
IN_USE = {"Specimen": {"area"}, "read_steps()": {"rows"}, "read_steps().rows[0]": {"force"}}
# The other files are large, or name the machine.
KEPT = ("job.json", "result.json", "checkpoint.pt", "sweep.json", "summary.csv")


def run(arguments, folder, kill=()):
    program = ["-c", KILLER.format(*kill)] if kill else ["-m", "torchdmol"]
    where = f"hydra.{'sweep' if '-m' in arguments else 'run'}.dir={folder}"
    done = subprocess.run([sys.executable, *program, *arguments, where], capture_output=True, text=True)
    assert done.returncode == (-9 if kill else 0), done.stderr
    return Path(folder)


def keep(folder, target):
    for path in folder.rglob("*"):
        if path.name in KEPT:
            (target / path.parent).mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target / path)


def write_json(path, record):
    """One line for each entry of the second level."""
    parts = []
    for name, part in record.items():
        lines = ",\n".join(f"    {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        parts.append(f'  "{name}": {{\n{lines}\n  }}')
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def record_examples(release, target):
    """Each page less its prose. Returns the whole text of the manual."""
    manual = ""
    for page in [release / "README.md", *sorted(release.glob("docs/*.md"))]:
        text, parts = page.read_text(encoding="utf-8"), []
        for match in re.finditer(
            r"```.*?```|`\S+\.yaml`(?=[^`]*```yaml)|`(torchdmol(?: [^`]+)?)`", text, re.DOTALL
        ):
            inline = match[1] and (" " in match[1] or page.name == "validation.md")
            if inline or not match[1]:
                parts.append(f"```console\n$ {match[1]}\n```" if inline else match[0])
        if parts:
            path = target / "manual" / page.relative_to(release)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        manual += text
    return manual


def documented(value, manual):
    """The attributes that the manual sets as code, or that the docstrings of the class and its bases list."""
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))
    kinds = [kind for kind in type(value).__mro__ if "torchdmol" in kind.__module__]
    tables = "\n".join((inspect.getdoc(kind) or "").partition("Attributes:")[2] for kind in kinds)
    listed = " ".join(re.findall(r"^ +([\w, ]+):", tables, re.M))
    own = [name for kind in kinds for name in vars(kind)]
    own += (
        [entry.name for entry in fields(value)]
        if is_dataclass(value)
        else list(getattr(value, "__dict__", ()))
    )
    return {name for name in own if name[0] != "_" and re.search(rf"\b{name}\b", f"{code} {listed}")}


def import_paths(manual):
    """The dotted names that the manual gives, other than those in ``torchdmol.__all__``."""
    paths = set(re.findall(r"\btorchdmol(?:\.[a-z]\w*)+", manual))
    paths |= {".".join(parts) for parts in re.findall(r"from (torchdmol\S*) import (\w+)", manual)}
    return sorted(path for path in paths if path.split(".")[1] not in td.__all__)


def parameters(name, call):
    """``surface.parameters``, with the keywords that ``**options`` stood for in its place."""
    words = surface.parameters(call)
    if words and words[-1].startswith("**"):
        words[-1:] = ["*"] * ("*" not in words) + [f"{key}=" for key in objects.OPTIONS[name]]
    return words


def record_interface(release, manual, todo):
    made = objects.of_release(td.__version__)
    tasks = {name: job for name, job in todo.finished.items() if "-m" not in job} | todo.unsaved
    folders = {name: name if name in todo.finished else run(job, name) for name, job in tasks.items()}
    attributes = {
        name: sorted(
            documented(value, manual) - NAMESAKES.get(name, set()) - INTERNAL | IN_USE.get(name, set())
        )
        for name, value in made.items()
    }
    paths = import_paths(manual)
    calls = {name: getattr(td, name) for name in td.__all__}
    calls |= {path: pkgutil.resolve_name(path) for path in paths}
    calls |= {f"{name}.{key}": getattr(made[name], key) for name, keys in attributes.items() for key in keys}
    groups = [f"{path.parent.name}={path.stem}" for path in sorted(release.glob("conf/*/*.yaml"))]
    base = surface.settings([])
    return {
        "package": {"__all__": td.__all__, "import_paths": paths},
        "exceptions": {
            name: [kind.__name__ for kind in call.__mro__[1:]]
            for name, call in calls.items()
            if surface.is_exception(call)
        },
        "signatures": {
            name: parameters(name, call)
            for name, call in calls.items()
            if (inspect.isroutine(call) or inspect.isclass(call)) and not surface.is_exception(call)
        },
        "attributes": attributes,
        "settings": base,
        "other_settings": {
            " ".join(choice): {
                key: text for key, text in surface.settings(choice).items() if text != base[key]
            }
            for group in groups
            for choice in ([group], [group, "data.path=field.csv"])
        },
        "tasks": tasks,
        "outputs": {name: surface.outputs(folder) for name, folder in folders.items()},
    }


def main(release, target):
    assert Path(td.__file__).is_relative_to(release), "Put the release on PYTHONPATH."
    configs = Path(*pkgutil.resolve_name("torchdmol.conf").__path__)
    assert configs.is_relative_to(release), "Link RELEASE/torchdmol/conf to RELEASE/conf."
    os.environ["PYTHONPATH"] = str(release)
    saved, todo = target / "saved", jobs.JOBS[td.__version__]
    for write in todo.writers:
        write()
    shutil.copytree(".", saved)
    for name, job in todo.finished.items():
        keep(run(job, name), saved)
    answers = {}
    for name, (job, *kill) in todo.killed.items():
        keep(run(job, name, kill), saved)
        answers[name] = surface.answers(run([*job, "resume=true"], name))
    commands = todo.finished | {name: job for name, (job, *_) in todo.killed.items()}
    write_json(target / "interface.json", record_interface(release, record_examples(release, target), todo))
    opened = {
        name: surface.digests(td.load_result(name)) for name, job in todo.finished.items() if "-m" not in job
    }
    write_json(target / "saved.json", {"commands": commands, "answers": answers, "opened": opened})


if __name__ == "__main__":
    paths = [Path(argument).resolve() for argument in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main(*paths)
