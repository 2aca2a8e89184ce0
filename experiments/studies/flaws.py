"""One flaw at a time, on another solver's interface crack. It needs interface_crack.csv in --fields."""

import json
import math
from functools import partial

import torch

from experiments.studies.common import coefficient_scores, header, pool, row
from torchdmol import Domain, Load, Material, Measurement, Unknowns, invert, read_field

# The dilation, the tilt in degrees at 500 mm, and how far off the tip and the faces are given.
CHANGES = {
    "None": (0, 0, 0, 0),
    "Dilation 5e-5": (5e-5, 0, 0, 0),
    "Dilation 2e-4": (2e-4, 0, 0, 0),
    "Tilt of 0.1° at 500 mm": (0, 0.1, 0, 0),
    "Tip given 0.2 mm off": (0, 0, 0.2, 0),
    "Faces given 1° off": (0, 0, 0, 1),
}


def draw(folder, name):
    """The table row for the change of that name."""
    (dilation, tilt, shift, turn), file = CHANGES[name], read_field(folder / "interface_crack.csv")
    facts = json.loads((folder / "interface_crack.truth.json").read_text())
    truth = Material([list(phase["stiffness"].values()) for phase in facts["phases"]], [-180, 0, 180])
    x = file.points - facts["center"]
    data = Measurement(file.points, file.displacement + (dilation + math.radians(tilt) / 500 * x[:, 1:]) * x)
    center = [facts["center"][0] + 0.6 * shift, facts["center"][1] - 0.8 * shift]
    domain = Domain(20, center=center, span_deg=(turn - 180, turn + 180))
    fit = invert(
        domain, Load("measured"), data, unknowns=Unknowns(known=[{"at_deg": 90, "E": 70_000, "nu": 0.33}])
    )
    error = torch.dist(fit.material.stiffness[0], truth.stiffness[0], 1) / truth.stiffness[0].abs().sum()
    worst = max(coefficient_scores(fit, truth))
    return row(name, len(fit.material.stiffness), f"{error:.2%}", f"{worst:.1f} σ", fit.trusted)


def run(options):
    """One row for each change."""
    if options.fields is None:
        yield "Left out: it needs --fields."
        return
    yield header("Change", "Phases found, of 2", "Error of the lamina", "Worst coefficient", "Trusted")
    with pool(options) as workers:
        yield from workers.map(partial(draw, options.fields), CHANGES)
