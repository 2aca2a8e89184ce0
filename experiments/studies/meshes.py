"""Random drawings: each mesh passes a patch test, or the drawing is refused with its cause."""

import re
from collections import Counter

from experiments.drawings import PATCH_LIMIT, patch_error, random_drawing
from experiments.studies.common import header, pool, row
from torchdmol import InputError, Specimen


def draw(seed):
    """The error and the triangles of one drawing, or the first words of its refusal."""
    try:
        error, mesh = patch_error(Specimen(**random_drawing(seed)))
    except InputError as refusal:
        return " ".join(re.sub(r"\([^)]*\)|[-+.,\de]*\d", "…", str(refusal)).split()[:7])
    return error, len(mesh)


def run(options):
    """One row for those that were meshed, and one for each kind of refusal."""
    seeds = range(options.seed, options.seed + (options.draws or 500))
    with pool(options) as workers:
        results = dict(zip(seeds, workers.map(draw, seeds, chunksize=5), strict=True))
    meshed = {seed: result for seed, result in results.items() if not isinstance(result, str)}
    errors, sizes = zip(*meshed.values(), strict=True)
    yield header("Outcome", "Drawings")
    yield row(f"Meshed, with up to {max(sizes):,} triangles; largest error {max(errors):.1e}", len(meshed))
    refusals = Counter(result for result in results.values() if isinstance(result, str))
    for cause, count in refusals.most_common():
        yield row(f"Refused: {cause}", count)
    failed = [seed for seed, (error, _) in meshed.items() if not error < PATCH_LIMIT]
    yield f"\nFailed the patch test: {failed}"
