"""One small result of each kind."""

from functools import cache

import torchdmol as td
from tests.inverse.strips import (
    FORCE,
    LAMINA,
    NOISE,
    PULL,
    SECTION,
    STEEL,
    clean,
    measured,
    noise,
    perfect,
    strip,
)

ISOTROPIC = perfect(symmetry="isotropic")
QUICK = {"unknowns": td.Unknowns(symmetry="isotropic", sectors=4), "adam": td.AdamSettings(iterations=10)}


def _domain(body_force=(1, 1), **options):
    domain, load = td.Domain(1.0), td.Load(["0.1*x*y", "0.1*x"], body_force=body_force)
    truth = td.Material([[9, 9, 3, 3, 0, 0], [4, 4, 1.5, 1, 0, 0]], [0, 180, 360])
    return td.invert(
        domain, load, td.add_noise(td.synthesize(domain, truth, load, points=600), 1e-3), **QUICK, **options
    )


def _series():
    field = clean("crack", STEEL)
    steps = [
        td.Step(field.with_values(k / 3 * field.values + noise(field.values, k)), k / 3 * FORCE)
        for k in (1, 2, 3)
    ]
    return td.invert_series(strip("crack"), td.Load(section=SECTION), steps, unknowns=ISOTROPIC)


def _map(unknowns=ISOTROPIC, load=PULL, **settings):
    settings = td.MapSettings(cells=150, iterations=10, **settings)
    return td.invert_map(
        strip("plain"), load, measured("weld", STEEL, STEEL / 2), unknowns=unknowns, settings=settings
    )


_KINDS = {
    "domain": _domain,
    "ratios": lambda: _domain(None),
    "unrefined": lambda: _domain(refine=td.RefineSettings(enabled=False)),
    "specimen": lambda: td.invert(
        strip("hole"), PULL, measured("hole", LAMINA), unknowns=td.Unknowns(known=[{"nu12": 0.29}])
    ),
    "given": lambda: td.fit_field(
        strip("crack"), td.Materials({"base": STEEL}), PULL, measured("crack", STEEL)
    ),
    "series": _series,
    "map": _map,
    "known map": lambda: _map(perfect(known=[{"E": 7e4}]), td.Load("measured")),
    "unrefined map": lambda: _map(refine=False, free="isotropic"),
    "joint": lambda: td.invert_together(
        [td.Coupon(strip("hole"), PULL, measured("hole", STEEL, seed=k), 90 * k) for k in (0, 1)],
        unknowns=ISOTROPIC,
    ),
    "forecast": lambda: td.predict_errors(
        [td.Coupon(strip("plain"), PULL, angle_deg=30)], td.Materials({"base": LAMINA}), NOISE, points=500
    ),
}


@cache
def fit_of(kind):
    return _KINDS[kind]()
