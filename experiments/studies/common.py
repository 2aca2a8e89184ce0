"""What the studies share: a pool of workers, tables, and errors in units of the reported deviation."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import torch

NORMAL_95 = 1.96


def pool(options):
    """Worker processes of one thread each."""
    return ProcessPoolExecutor(
        options.workers, multiprocessing.get_context("spawn"), torch.set_num_threads, (1,)
    )


def row(*cells):
    """One line of a table."""
    return f"| {' | '.join(map(str, cells))} |"


def header(*titles):
    """The first two lines of a table."""
    return f"{row(*titles)}\n{'|---' * len(titles)}|"


def coefficient_scores(fit, truth):
    """|error| / std of each unknown coefficient, read in the middle of each true phase."""
    edges = torch.deg2rad(torch.tensor(truth.edges_deg, dtype=torch.float64))
    found = fit.material.phase_at((edges[1:] + edges[:-1]) / 2)
    error, std = (fit.material.stiffness[found] - truth.stiffness).abs(), fit.std[found]
    return (error / std)[std > 0].tolist()


def angle_scores(fit, truth):
    """|error| / std of each true interface's angle, against the nearest found; infinite if none was."""
    free = fit.edge_std_deg > 0
    free[[0, -1]] &= fit.domain.closed  # the faces are no interfaces
    edges, std = torch.tensor(fit.material.edges_deg, dtype=torch.float64)[free], fit.edge_std_deg[free]
    scores, truth = [], truth.over_faces(fit.domain)
    for angle in torch.rad2deg(torch.tensor(truth.interfaces(fit.domain), dtype=torch.float64)):
        gaps = ((edges - angle + 180) % 360 - 180).abs()
        scores.append(float((gaps / std)[gaps.argmin()]) if len(gaps) else float("inf"))
    return scores


def coverage(scores):
    """The share of scores inside the 95% interval, as text."""
    return f"{sum(score <= NORMAL_95 for score in scores) / len(scores):.1%}"
