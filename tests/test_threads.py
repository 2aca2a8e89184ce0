"""How many threads work gets, and that the caller's settings come back."""

import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import threadpoolctl, torch
import scipy.linalg
import torchdmol as td
from torchdmol.forward.cell import solver
from torchdmol.threads import at_most

def settings():
    return torch.__config__.parallel_info(), threadpoolctl.threadpool_info()

def condense(*arguments, real=solver.condense):
    seen.append(torch.get_num_threads())
    return real(*arguments)

def threads_of(elements):
    td.solve(disc, material, td.Load(["x", 0]), order=2, elements=elements)
    return seen[-1]

torch.set_num_threads(2)
seen, before, solver.condense = [], settings(), condense
disc, material = td.Domain(1.0), td.Material([3, 3, 1, 1, 0, 0])
assert (threads_of(8), threads_of(104)) == (1, 2)
with at_most(1):
    assert threads_of(104) == 1
try:
    td.solve(disc, material, td.Load(traction=[1, 0]))
except td.InputError:
    assert settings() == before
    print("refused")
"""


@pytest.mark.slow
def test_only_large_work_takes_the_callers_threads_and_nothing_is_left_changed():
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "refused\n"), done.stderr
