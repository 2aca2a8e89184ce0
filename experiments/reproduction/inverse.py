"""Examples 4.3 (``three_phase``) and 4.4 (``two_phase``): the Adam stage alone, and with refinement."""

from dataclasses import replace

import torch
from matplotlib.figure import Figure

from experiments import specimens
from experiments.studies.common import header, row
from torchdmol import (
    AdamSettings,
    RefineSettings,
    SolverSettings,
    Unknowns,
    add_noise,
    invert,
    synthesize,
    synthesize_strain,
)

WHITENED = AdamSettings(iterations=160, lr=0.2, tv_weight=1e-7, whiten_every=8)
PUBLISHED = [  # case, δ, steps, error
    ("three_phase", 0.001, 128, "0.72%"),
    ("two_phase", 0.001, 725, "3.6%"),
    ("two_phase", 0.003, 871, "3.2%"),
    ("two_phase", 0.005, 755, "3.8%"),
]


def run(folder):
    """The paper's errors and steps beside ours, with the curves of J and a11."""
    yield header("Case", "Data", "Paper: steps", "Paper: error", "Adam: steps", "Adam: error", "Refined")
    for name, level, steps, error in [*((n, None, s, e) for n, _, s, e in PUBLISHED[:2]), *PUBLISHED]:
        domain, truth, load = getattr(specimens, name)()
        unknowns = Unknowns(**specimens.PAPER_UNKNOWNS[name])
        if level is None:
            data, adam = synthesize_strain(domain, truth, load, sectors=unknowns.sectors), WHITENED
        else:
            data, adam = add_noise(synthesize(domain, truth, load), level), AdamSettings()
        options = {"unknowns": unknowns, "adam": adam, "solver": SolverSettings(backend="eig")}
        fit = invert(domain, load, data, refine=RefineSettings(enabled=False), **options)
        if level:  # before a refinement Adam stops early, so show the run that went to its end
            fit = replace(invert(domain, load, data, **options), adam=fit.adam)
        first, last = (f"{float(m.l1_error(truth, domain)):.2%}" for m in (fit.adam.material, fit.material))
        label = "exact strains" if level is None else f"δ = {level}"
        yield row(f"`{name}`", label, steps, error, fit.adam.iterations, first, last if level else "")
        draw(fit, truth, f"{name}, {label}", folder / f"{name}_{level or 'strains'}.png")


def draw(fit, truth, title, path):
    """J against the step, and a11 against the angle."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    figure.suptitle(title)
    curve, profile = figure.subplots(1, 2)
    curve.semilogy(fit.adam.objective)
    curve.set(xlabel="step", ylabel="J")
    phi = fit.domain.angles(1440)
    profile.plot(torch.rad2deg(phi), fit.adam.material.at(phi)[:, 0], label="Adam")
    if fit.covariance is not None:
        profile.plot(torch.rad2deg(phi), fit.material.at(phi)[:, 0], color="tab:green", label="refined")
    profile.plot(torch.rad2deg(phi), truth.at(phi)[:, 0], "--", color="tab:red", label="truth")
    profile.set(xlabel="φ (degrees)", ylabel="a11")
    profile.legend()
    figure.savefig(path, dpi=110)
