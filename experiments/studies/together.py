"""Two plain coupons of one lamina, cut at different angles: the forecast against simulated tests."""

import torch

from experiments.studies.common import coverage, header, pool, row
from torchdmol import (
    Coupon,
    EdgeLoad,
    Load,
    Materials,
    Specimen,
    Unknowns,
    invert_together,
    predict_errors,
    synthesize,
)
from torchdmol.model.stiffness import NAMES, orthotropic, rotate

LAMINA = Materials({"base": orthotropic(42000, 11000, 4300, 0.29, angle_deg=10)})
ANGLES, NOISE, POINTS = (70, 15), 3e-4, 2000
UNKNOWNS = Unknowns(symmetry="orthotropic", camera="fixed", refine_placement=False)


def coupons(seed=None):
    """Strips under a uniform pull. With a seed they have data."""
    strip = Specimen(
        {"rectangle": [-10, -100, 10, 100]}, window={"rectangle": [-11, -20, 11, 20]}, thickness=2
    )
    edges = [EdgeLoad([[-10, y], [10, y]], traction=[0, y]) for y in (-100, 100)]
    load, found = Load(edges=edges, force=2000, section=[[-10, 0], [10, 0]]), []
    generator = torch.Generator().manual_seed(seed or 0)
    for angle in ANGLES:
        data = None
        if seed is not None:
            data = synthesize(strip, Materials({"base": rotate(LAMINA["base"], angle)}), load, points=POINTS)
            data = data.with_values(data.values + NOISE * torch.randn(data.values.shape, generator=generator))
        found.append(Coupon(strip, load, data, angle))
    return found


def draw(seed):
    """The errors of one pair, its deviations less the reach to any rival, and its verdicts."""
    fit = invert_together(coupons(seed), unknowns=UNKNOWNS)
    tied = any(warning.startswith("Another") for warning in fit.warnings)
    verdicts = (
        not any(each.identifiable for each in fit.fits),
        fit.identifiable or tied,
        fit.agreement.agree,
        tied,
    )
    return (fit.material.stiffness - LAMINA.stiffness)[0], fit.sources["noise"].diagonal().sqrt(), verdicts


def run(options):
    """One row for each coefficient."""
    forecast = predict_errors(coupons(), LAMINA, NOISE, points=POINTS, unknowns=UNKNOWNS).std[0]
    with pool(options) as workers:
        errors, stds, verdicts = zip(
            *workers.map(draw, range(options.seed, options.seed + (options.draws or 100))), strict=True
        )
    errors, stds = torch.stack(errors), torch.stack(stds)
    yield header("Coefficient", "Predicted deviation", "Reported, median", "Scatter of the answers")
    columns = forecast, stds.median(0).values, errors.square().mean(0).sqrt()
    for name, *values in zip(NAMES, *columns, strict=True):
        yield row(name, *(f"{value:.3g}" for value in values))
    alone, together, agree, tied = map(sum, zip(*verdicts, strict=True))
    yield (
        f"\nOf {len(errors)} pairs, {alone} were undetermined alone, {together} determined together "
        f"up to a rival, and "
        f"{agree} said to agree; {tied} named a rival. "
        f"Covered: {coverage((errors / stds).abs().flatten().tolist())}."
    )
