"""What a named test adds to a job: its written-out config, its place, and the standard's own formula."""

import cmath
import math
from dataclasses import replace

import numpy as np

from torchdmol.app.config.placement import built_test, written_out
from torchdmol.app.config.regions import placed_config
from torchdmol.app.config.schema import Config
from torchdmol.app.config.setup import Setup
from torchdmol.app.config.source import Source
from torchdmol.app.folder import PLACED_CONFIG, RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.entries import Record
from torchdmol.io.files import write_text
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import as_complex
from torchdmol.model.stiffness import NAMES, as_stiffness, compliance, rotate
from torchdmol.standard import Handbook
from torchdmol.standard.pose import Pose

_MODULI = ("E_x", "E_y", "G_xy")


def placed(config: Config, source: Source, folder: RunFolder) -> Config:
    """The config in the data's coordinates. If anything had to be built or placed, it is saved."""
    with collecting([]) as notes:
        new, warnings = written_out(config, source)
    folder.launch = replace(folder.launch, warnings=[*folder.launch.warnings, *notes, *warnings])
    if new is not config:
        (folder.path / PLACED_CONFIG).parent.mkdir(exist_ok=True)
        write_text(folder.path / PLACED_CONFIG, placed_config(new))
    return new


def standard_record(setup: Setup, runs: list[Record]) -> Record:
    """The ``test`` entry of the result, if the job has a named test."""
    keys = setup.config.test
    if not keys:
        return {}
    test, pose = built_test(setup.config), Pose(complex(*keys["at"]), math.radians(keys["turn_deg"]))
    run = next((each for each in runs if not each.get("error") and not each.get("relative")), None)
    handbook = test.handbook and run and _compared(test.handbook, pose, setup, run)
    return {"test": {"name": test.name, "at": keys["at"], "turn_deg": keys["turn_deg"], "handbook": handbook}}


def _compared(formula: Handbook, pose: Pose, setup: Setup, run: Record) -> Record | None:
    """The formula's value and ours. A series takes its last step in use, or its first if a crack grows."""
    force, tips, step = setup.config.load.force, run["tips"], None
    if used := [each for each in run.get("steps", ()) if each["used"] and each["force"]]:
        step = used[-1 if setup.config.is_inversion() else 0]
        force, tips = step["force"] - (run["preload"] or 0), step["tips"]
    if formula.quantity == "K_I":
        ours, std = (tips[0].get(key) if tips else None for key in ("K_I", "K_I_std"))
    elif setup.config.is_inversion() and len(run["regions"]) == 1:
        stiffness = as_stiffness([run["regions"][0]["stiffness"][name] for name in NAMES])
        index = _MODULI.index(formula.quantity)
        ours, std = 1 / float(compliance(rotate(stiffness, -pose.turn_deg))[index, index]), None
    else:
        return None
    if not force or ours is None:
        return None
    z = u = np.zeros(0, complex)
    if formula.quantity != "K_I":
        data = setup.used(setup.steps[step["step"] - 1].read() if step else setup.noisy())
        z, u = (as_complex(as_array(each)) for each in (data.points, data.values))
    value = formula.value(abs(force), pose.own(z), u * cmath.exp(-1j * pose.angle))
    entry = {"quantity": formula.quantity, "source": formula.source, "force": abs(force)}
    return None if value is None else entry | {"value": value, "ours": ours, "ours_std": std}
