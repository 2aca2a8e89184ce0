"""Fits of the reference files, under default settings: other solvers' fields, and measured ones."""

import cmath
import math
from functools import partial

from experiments import reference
from experiments.studies.common import header, pool, row
from torchdmol import Domain, Load, Material, Unknowns, fit_field, invert, invert_series
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker
from torchdmol.model.stiffness import orthotropic

ISOTROPIC = Unknowns(symmetry="isotropic")
ALUMINIUM = Material.from_phases([{"E": 72_000, "nu": 0.33}])
CRACK, ROOT_METRE = (-180, 180), math.sqrt(1000)


def stiffness_of(fit, truth):
    """The errors of the first material."""
    gap = (fit.material.stiffness[0] - truth).abs()
    worst, score = (gap / truth.abs()).max(), (gap / fit.std[0]).max()
    return f"error {gap.sum() / truth.abs().sum():.2%}, worst coefficient {worst:.2%} and {score:.1f} σ"


def constants_of(fit):
    """E and ν of an isotropic first material, as text."""
    modulus, ratio = (fit.engineering_constants()[0][name] for name in ("E1", "nu12"))
    return f"E {modulus.value / 1e3:.2f} ± {modulus.std / 1e3:.2f} GPa, ν {ratio.value:.3f} ± {ratio.std:.3f}"


def factors_of(fit):
    """K_I, T and the tip of a domain's crack, as text."""
    found, (x, y) = fit.fracture(), fit.domain.center
    opening = f"K_I {found.K_I / ROOT_METRE:.2f} ± {found.K_I_std / ROOT_METRE:.2f} MPa·√m"
    return f"{opening}, T {found.T:.1f} ± {found.T_std:.1f} MPa, tip ({x:.2f}, {y:.2f})"


def open_hole(options):
    """The open-hole lamina. Like each group of files, it yields a name, a fit and words on it."""
    (specimen, load), data = (
        reference.open_hole(),
        reference.measurement(options, "specimens/open_hole/step_5.csv"),
    )
    last = invert(specimen, load, data)
    yield "open_hole, last step", last, stiffness_of(last, reference.LAMINA)
    turn = cmath.exp(1j * math.radians(0.3))
    given = specimen.placed(turn, (1 - turn) * (40 + 52j) + cmath.rect(0.3, 0.7))
    fit = invert(given, load, data.with_values(data.values + 2e-4 * data.points))
    yield "The same, misplaced and dilated", fit, stiffness_of(fit, reference.LAMINA)
    steps = reference.steps_of(reference.path_of(options, "specimens/open_hole/steps.csv"))
    fit = invert_series(*reference.open_hole(force=None), steps).fit
    widths = f"error bars at most {(fit.std / last.std).max():.2f} of the last step's"
    yield "All five steps", fit, f"{stiffness_of(fit, reference.LAMINA)}; {widths}"
    data = reference.measurement(options, "speckle/open_hole.csv", pixel_size=0.05)
    fit = invert(*reference.open_hole(20, -30), data)
    yield "The same through speckle", fit, stiffness_of(fit, reference.LAMINA)


def other_coupons(options):
    """Cracked coupons, and fibres that are not given."""
    data = reference.measurement(options, "specimens/hole_cracks/step_1.csv")
    fit = invert(*reference.hole_cracks(), data, unknowns=ISOTROPIC)
    tips = zip(fit.fracture(), reference.HOLE_CRACKS_K, strict=True)
    worst = max(max(abs(tip.K_I - one), abs(tip.K_II - two)) / one for tip, (one, two) in tips)
    yield "hole_cracks", fit, f"{constants_of(fit)}; K within {worst:.2%} of K_I"
    data = reference.measurement(options, "specimens/compact_tension/step_1.csv")
    for tip in ((25, 0), (25.3, 0), (24.7, 0), (25, 0.3)):
        fit = invert(*reference.compact_tension(tip), data, unknowns=ISOTROPIC)
        (found,) = fit.fracture()
        yield (
            f"compact_tension, tip at {tip}",
            fit,
            f"{constants_of(fit)}; K_I {found.K_I:.1f} ± {found.K_I_std:.1f}",
        )
    fit = invert(*reference.matchid(), reference.measurement(options, "femu_dic/matchid.csv"))
    angle = fit.engineering_constants()[0]["angle_deg"].value % 180
    yield "matchid", fit, f"{stiffness_of(fit, reference.MATCHID_LAMINA)}; fibres at {angle:.2f}°"


def measured_steel(options):
    """One image, and two series that yield."""
    data = reference.measurement(options, "clausthal/displacements_raw.csv")
    fit = invert(*reference.clausthal(), data, unknowns=ISOTROPIC)
    yield "clausthal", fit, constants_of(fit)
    yield "The same with six coefficients free", invert(*reference.clausthal(), data), ""
    for name in ("adapt", "adapt_notched"):
        steps = reference.steps_of(reference.path_of(options, f"{name}/steps.csv"))
        series = invert_series(*getattr(reference, name)(), steps, unknowns=ISOTROPIC)
        used = [number for number, step in enumerate(series.steps, 1) if step.used]
        yield name, series.fit, f"{constants_of(series.fit)}; steps {used}"


def cracks(options):
    """Domains round one tip."""
    lamina = orthotropic(55000, 18000, 7000, 0.28, angle_deg=30)
    unknowns = Unknowns(known=[{"at_deg": 90, "E": 70_000, "nu": 0.33}])
    for name, center, keys in (("fem", (31.1, 23.1), {}), ("speckle", (22, -22), {"pixel_size": 0.04})):
        data = reference.measurement(options, f"{name}/interface_crack.csv", **keys)
        fit = invert(Domain(20, center=center, span_deg=CRACK), Load("measured"), data, unknowns=unknowns)
        places = "interface at {1:.2f}°, tip ({3:.3f}, {4:.3f})".format(
            *fit.material.edges_deg, *fit.domain.center
        )
        yield f"{name}/interface_crack", fit, f"{stiffness_of(fit, lamina)}; {places}"
    data, domain = (
        reference.measurement(options, reference.NODEMAP),
        Domain(12, center=(30, 0), span_deg=CRACK),
    )
    fit = fit_field(domain, ALUMINIUM, Load("measured"), data, exclude_radius=3)
    yield "CrackPy's nodemap", fit, factors_of(fit)
    data = reference.measurement(options, "crackpy/measured_stage407.csv")
    domain, ring = Domain(10, center=(27.18, 0.41), span_deg=CRACK), {"exclude_radius": 5, "exclude_faces": 2}
    fit = fit_field(domain, ALUMINIUM, Load("measured"), data, **ring)
    yield "CrackPy's stage 407", fit, factors_of(fit)
    fit = CrackTracker(None, ALUMINIUM).fit(data)
    yield "The same with no tip given", fit, factors_of(fit)


def rows_of(options, group):
    """The table rows of one group of files."""
    return [row(name, words, "yes" if fit.trusted else "no") for name, fit, words in group(options)]


def run(options):
    """One row for each fit."""
    yield header("File", "Result", "Trusted")
    with pool(options) as workers:
        for rows in workers.map(
            partial(rows_of, options), (cracks, open_hole, other_coupons, measured_steel)
        ):
            yield from rows
