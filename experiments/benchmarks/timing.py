"""Timing side by side, and the row that a comparison reports."""

import math
import time
from contextlib import contextmanager
from typing import NamedTuple

import torch
from threadpoolctl import threadpool_limits


class Row(NamedTuple):
    """One line of the table."""

    work: str
    ours: str
    against: str
    theirs: str
    result: str
    target: str = ""


def against_release(work, ours, theirs, target):
    """The row for two times in seconds, whose ratio should be at most the ``target``."""
    return Row(
        work,
        duration(ours),
        "Release 0.2.0",
        duration(theirs),
        f"{ours / theirs:.2f}× the time",
        f"≤ {target}×",
    )


def fastest(*functions, rounds=7, clock=time.perf_counter):
    """The least time of each function in seconds. They take turns, so a busy spell hits them alike."""
    best = [math.inf] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            function()  # the previous function has emptied the caches
            start = clock()
            function()
            best[index] = min(best[index], clock() - start)
    return best


def duration(seconds):
    """A time to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"


@contextmanager
def threads(count):
    """Give torch, NumPy and SciPy the same number of threads."""
    before = torch.get_num_threads()
    with threadpool_limits(count):
        torch.set_num_threads(count)
        try:
            yield
        finally:
            torch.set_num_threads(before)
