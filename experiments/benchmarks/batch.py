"""The Adam stage of 16 noise realizations by ``eig``, against release 0.2.0. It needs git."""

from experiments.benchmarks.processes import installed, python
from experiments.benchmarks.timing import Row, duration

ROUNDS = 3
# Prints the seconds of the Adam stage, and the sum of its answers.
SCRIPT = """
import torchdmol as td
domain, load = td.Domain("sqrt(2 + cos(3*phi))"), td.Load([1, 1], body_force=[1, 1])
truth = td.Material([[8, 6, 4, 1, 1, 1], [4, 3, 2, 1, 0.5, 0.5]], edges_deg=[0, 180, 360])
data = td.add_noise(td.synthesize(domain, truth, load, points=2000), 0.001, realizations=16)
adam, alone = td.AdamSettings(15, method="plain"), td.RefineSettings(enabled=False)
fits = td.invert_batch(domain, load, data, adam=adam, refine=alone, solver=td.SolverSettings("eig"))
print(fits[0].adam.seconds, sum(float(fit.material.stiffness.sum()) for fit in fits))
"""


def run(options):
    """The least time of some processes each, taken in turn."""
    with installed() as trees:
        rounds = [[python(tree, "-c", SCRIPT).output.split()[-2:] for tree in trees] for _ in range(ROUNDS)]
    ours, theirs = (min([float(word) for word in each] for each in own) for own in zip(*rounds, strict=True))
    work = f"15 steps of 16 realizations by `eig`; the answers differ by {abs(ours[1] / theirs[1] - 1):.0e}"
    ratio = f"{ours[0] / theirs[0]:.2f}× the time"
    yield Row(work, duration(ours[0]), "Release 0.2.0", duration(theirs[0]), ratio, "≤ 1×")
