"""Refusals that need only the config, so that they come at once."""

import math

from torchdmol.app.config.coupons import about_coupon, coupon_configs
from torchdmol.app.config.schema import Config
from torchdmol.app.config.scope import check_scope
from torchdmol.errors import InputError

TASKS = ("invert", "forward", "fracture", "inspect", "plan", "map")
QUANTITIES = ("displacement", "strain")
_MOST_REALIZATIONS = 1_000_000


def check_config(config: Config) -> None:
    """Refuse keys that are out of range, or that do not go together. The library checks the rest."""
    if config.coupons is not None:
        _check_coupons(config)
        return
    _check_job(config)
    if config.specimen.angle_deg and config.task != "plan":
        raise InputError(
            "specimen.angle_deg cannot apply: it is for coupons and task=plan. One specimen's material is "
            "given and found in the data's axes."
        )
    if config.specimen.angle_std_deg and config.task != "plan":
        raise InputError("specimen.angle_std_deg cannot apply: it is for coupons and task=plan.")


def _check_coupons(config: Config) -> None:
    configs = coupon_configs(config)
    lacking = [name for name, own in configs.items() if own.data.is_synthetic()]
    if config.task in ("forward", "fracture", "map"):
        raise InputError(
            f"coupons are for task=invert, inspect or plan. Run task={config.task} on each alone."
        )
    if config.noise.realizations > 1:
        raise InputError(
            "noise.realizations cannot apply to coupons. For more draws, use -m 'seed=range(8)'."
        )
    if config.task != "plan" and 0 < len(lacking) < len(configs):
        raise InputError(f"Coupon {lacking[0]} has no data. Give it data:{{path:...}} or data:{{steps:...}}.")
    if config.task == "plan" and len({own.data.points for own in configs.values()}) > 1:
        raise InputError("task=plan takes one data.points for all coupons.")
    for name, own in configs.items():
        with about_coupon(name):
            if not own.has_specimen():
                raise InputError("It needs specimen.outline or a test, in its own entry or for all.")
            _check_job(own)


def _check_job(config: Config) -> None:
    data, noise, task, center = config.data, config.noise, config.task, config.domain.center
    synthetic, placed = data.is_synthetic(), config.has_body()
    whole, load = config.has_specimen(), config.load
    faults = [
        (task not in TASKS, f"task must be one of {', '.join(TASKS)}; got '{task}'."),
        (
            task == "map" and not whole,
            "task=map needs a whole specimen, not a domain. Give experiment=specimen and specimen.outline, "
            "or try experiment=soft_patch.",
        ),
        (
            data.quantity not in QUANTITIES,
            f"data.quantity must be {' or '.join(QUANTITIES)}; got '{data.quantity}'.",
        ),
        (
            data.quantity == "strain" and (not synthetic or task != "invert"),
            "data.quantity=strain is for inverting synthetic data. A file is read as displacements.",
        ),
        (
            data.path is not None and data.steps is not None,
            "data.path and data.steps both name the data. Set one of the two to null.",
        ),
        (
            not (center in (None, "auto") or isinstance(center, list)),
            f"domain.center must be [x,y] or auto; got '{center}'.",
        ),
        (
            center == "auto" and not whole and (synthetic or task == "forward"),
            "domain.center=auto finds a crack in a file or a series, for task=inspect, fracture or invert.",
        ),
        (
            center == "auto" and not whole and task != "inspect" and load.boundary != "measured",
            "domain.center=auto needs load.boundary=measured. Start from experiment=measured.",
        ),
        (
            center == "auto" and (config.domain.polygon or isinstance(config.domain.radius, str)),
            "domain.center=auto takes a disc. Leave out domain.polygon, and any formula in domain.radius.",
        ),
        (
            task == "plan" and not (whole and synthetic and config.material.phases),
            "task=plan takes a whole specimen, a guess in material.phases, and no data. "
            "experiment=plan is an example.",
        ),
        (
            task == "plan" and not (noise.std or noise.level),
            "task=plan needs the noise. Give noise.std, a length, or noise.level.",
        ),
        (
            noise.std is not None and not (0 < noise.std < math.inf and data.quantity != "strain"),
            "noise.std is a length: it must be positive or null, and applies to displacements.",
        ),
        (noise.realizations < 1, f"noise.realizations must be at least 1; got {noise.realizations}."),
        (
            noise.realizations > _MOST_REALIZATIONS,
            f"noise.realizations can be at most {_MOST_REALIZATIONS:,}; got {noise.realizations:,}. For "
            "more, sweep over the seed.",
        ),
        (
            not math.isfinite(data.exclude_radius + data.exclude_faces),
            "data.exclude_radius and data.exclude_faces are lengths, and must be finite.",
        ),
        (noise.batch_size < 1, f"noise.batch_size must be at least 1; got {noise.batch_size}."),
        (config.threads is not None and config.threads < 1, "threads must be at least 1, or null."),
        (not config.output.checkpoint_seconds >= 0, "output.checkpoint_seconds cannot be negative."),
        (not config.fracture.reference_length > 0, "fracture.reference_length must be positive."),
        (not config.solver.memory_mb > 0, "solver.memory_mb must be positive."),
        (
            task == "forward" and config.material.phases is None,
            "task=forward needs the material, as in 'material.phases=[{E:70000,nu:0.33}]'.",
        ),
        (
            synthetic and config.material.phases is None,
            "There is no data. Name a file with data.path or a series with data.steps, or give "
            "material.phases to make synthetic data.",
        ),
        (
            not placed and (task != "inspect" or synthetic),
            "There is no body. Give specimen.outline for a whole specimen; or domain.radius or "
            "domain.polygon, about domain.center; or domain.center=auto for a crack. task=inspect draws a "
            "file so that you can place them.",
        ),
        (
            bool(config.test) and (synthetic or task == "forward") and load.force is None,
            "To solve a test, or to make synthetic data for it, give load.force.",
        ),
        (
            whole
            and not config.test
            and (synthetic or task == "forward")
            and load.boundary in (None, "measured")
            and not (load.edges or load.traction or load.body_force or load.synthetic_boundary),
            "Nothing loads the specimen. To solve it, or to make synthetic data, give load.edges; or "
            "load.boundary=[ux,uy] on its cuts. load.force alone does not say where the force acts.",
        ),
        (
            not whole and load.boundary == "measured" and task == "forward" and not synthetic,
            "task=forward needs load.boundary=[ux,uy]. To fit the boundary to the file, use task=fracture.",
        ),
        (
            not whole and load.boundary == "measured" and load.synthetic_boundary is None and synthetic,
            "load.boundary=measured is fitted to data, and there are no boundary values to solve with. Give "
            "load.boundary=[ux,uy], or keep it measured and give load.synthetic_boundary=[ux,uy].",
        ),
        (
            isinstance(config.load.boundary, str) and config.load.boundary != "measured",
            f"load.boundary must be [ux,uy], measured or null; got '{config.load.boundary}'.",
        ),
        (
            task == "fracture"
            and config.material.phases is None
            and not (config.material.known and (whole or len(config.material.known) == 1)),
            "task=fracture needs the stiffness. Give material.phases, as in "
            "'material.phases=[{E:70000,nu:0.33}]', with "
            f"{'the name of each region' if whole else 'from_deg and to_deg'} if there are several.",
        ),
    ]
    for fault, message in faults:
        if fault:
            raise InputError(message)
    check_scope(config)
