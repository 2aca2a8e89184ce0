"""Several specimens: each is a job in a folder of its own, and then they are joined. Or they are planned."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from torchdmol.app.config.coupon_setup import CouponSetup
from torchdmol.app.config.coupons import about_coupon, coupon_configs
from torchdmol.app.config.setup import Setup
from torchdmol.app.config.source import Source
from torchdmol.app.display.formatting import ranges
from torchdmol.app.folder import COUPONS, RunFolder
from torchdmol.app.jobs import regions
from torchdmol.app.jobs.entries import Record, budget_entries, verdict_entries
from torchdmol.app.jobs.outputs import Outcome
from torchdmol.app.jobs.records import job_record
from torchdmol.errors import InputError
from torchdmol.inverse.synthetic import noise_std
from torchdmol.inverse.workflows.coupons.forecast import predict_errors
from torchdmol.inverse.workflows.coupons.result import Forecast
from torchdmol.inverse.workflows.coupons.together import combine

Coupons = Mapping[str, CouponSetup]


def set_up_coupons(setup: Setup, source: Source) -> Coupons:
    """Set up every coupon, so that faults show before any fit. A plan with no ``coupons`` has one."""
    configs = {"specimen": setup.config} if setup.config.coupons is None else coupon_configs(setup.config)
    coupons = {}
    for name, config in configs.items():
        own = source.coupons.get(name, Source())
        coupons[name] = CouponSetup(config, own.file, own.series)
        with about_coupon(name):
            _ = coupons[name].load, coupons[name].unknowns, coupons[name].material
    units = {name: _unit(coupon) for name, coupon in coupons.items() if _unit(coupon)}
    if len(set(units.values())) > 1:
        listed = ", ".join(f"{name} in {unit}" for name, unit in units.items())
        raise InputError(f"The coupons' lengths must be in one unit; got {listed}.")
    return coupons


def run_coupons(
    setup: Setup,
    coupons: Coupons,
    folder: RunFolder,
    notes: list[str],
    run: Callable[[Setup, RunFolder], Outcome],
) -> Outcome:
    """Run every coupon, then combine the fits. ``run`` does one coupon's own task, and writes its files."""
    fits, entries = [], []
    for name, coupon in coupons.items():
        if not folder.launch.quiet:
            print(f"Coupon {name}", flush=True)
        with about_coupon(name):
            outcome = run(coupon, folder.of_coupon(name))
        own = outcome.record["runs"][0] if outcome.fit else outcome.record["inspection"]
        entries.append(_entry(name, coupon) | {"folder": f"{COUPONS}/{name}", **own})
        fits.append(outcome.fit)
        if outcome.fit and (left := [step["step"] for step in own.get("steps", ()) if not step["used"]]):
            notes.append(f"Coupon {name} leaves out step(s) {ranges(left)}. Its own report says why.")
    if setup.config.task == "inspect":
        return _outcome(setup, coupons, {"inspection": {"coupons": entries}, "runs": []})
    joint = combine(
        [coupon.measured for coupon in coupons.values()], list(filter(None, fits)), setup.unknowns
    )
    record: Record = _run(joint, notes) | verdict_entries(joint) | {"agreement": joint.agreement._asdict()}
    for region, symmetry in zip(record["regions"], joint.symmetry, strict=True):
        region["symmetry"] = symmetry
    for entry, angle in zip(entries, joint.angles_deg, strict=True):
        entry["fitted_angle_deg"] = angle._asdict()
    outcome = _outcome(setup, coupons, {"runs": [record | {"coupons": entries}]})
    truth = _first(coupons).guess
    return (
        outcome
        if truth is None
        else replace(outcome, record=outcome.record | {"truth": regions.entries(truth)})
    )


def plan(setup: Setup, coupons: Coupons, notes: list[str]) -> Outcome:
    """The error bars that the coupons would give together."""
    entries = []
    for name, coupon in coupons.items():
        with about_coupon(name):
            noise = setup.config.noise.std or noise_std(coupon.clean, setup.config.noise.level)
        entries.append(_entry(name, coupon) | {"noise_std": noise})
    first = _first(coupons)
    assert first.guess is not None
    forecast = predict_errors(
        [coupon.planned for coupon in coupons.values()],
        first.guess,
        [entry["noise_std"] for entry in entries],
        points=first.config.data.points,
        unknowns=setup.unknowns,
    )
    return _outcome(setup, coupons, {"runs": [_run(forecast, notes) | {"coupons": entries}]})


def _run(found: Forecast, notes: list[str]) -> Record:
    return {
        "realization": 0,
        "regions": regions.found(found),
        "tips": [],
        "singular_points": [],
        "identifiable": found.identifiable,
        "free_combinations": list(found.free_combinations),
        "relative": False,
        **budget_entries(found),
        "relative_std": found.relative_std,
        "warnings": list(dict.fromkeys([*notes, *found.warnings])),
        "covariance": found.covariance.tolist(),
    }


def _outcome(setup: Setup, coupons: Coupons, own: Record) -> Outcome:
    record = job_record(setup, None)
    record["units"]["length"] = next(filter(None, map(_unit, coupons.values())), None)
    return Outcome(record | own, coupons=coupons)


def _entry(name: str, coupon: CouponSetup) -> Record:
    return {"name": name, "angle_deg": coupon.config.specimen.angle_deg}


def _first(coupons: Coupons) -> CouponSetup:
    return next(iter(coupons.values()))


def _unit(coupon: CouponSetup) -> str | None:
    return coupon.config.data.unit if coupon.file is None else coupon.file.unit
