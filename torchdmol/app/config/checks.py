"""Refusals that need only the config, so that they come at once."""

from torchdmol.app.config.schema import Config
from torchdmol.app.config.scope import check_scope
from torchdmol.errors import InputError

TASKS = ("invert", "forward", "fracture", "inspect")
QUANTITIES = ("displacement", "strain")


def check_config(config: Config) -> None:
    """Refuse keys that are out of range, or that do not go together. The library checks the rest."""
    data, noise, task = config.data, config.noise, config.task
    synthetic, placed = data.path is None, config.has_body()
    whole, load = config.has_specimen(), config.load
    faults = [
        (task not in TASKS, f"task must be one of {', '.join(TASKS)}; got '{task}'."),
        (
            data.quantity not in QUANTITIES,
            f"data.quantity must be {' or '.join(QUANTITIES)}; got '{data.quantity}'.",
        ),
        (
            data.quantity == "strain" and (not synthetic or task != "invert"),
            "data.quantity=strain is for inverting synthetic data. A file is read as displacements.",
        ),
        (noise.realizations < 1, f"noise.realizations must be at least 1; got {noise.realizations}."),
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
            "There is no data. Name a file with data.path, or give material.phases to make synthetic data.",
        ),
        (
            not placed and (task != "inspect" or synthetic),
            "There is no body. Give specimen.outline for a whole specimen; or domain.radius or "
            "domain.polygon, about domain.center. task=inspect draws a file so that you can place them.",
        ),
        (
            whole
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
