"""Keys that belong to a domain, a specimen or a series alone. Given for another job, they are refused."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict

from torchdmol.app.config.schema import Config, flatten
from torchdmol.errors import InputError

Rule = tuple[tuple[str, ...], str]  # keys or the starts of keys, and why they cannot be given

_DRAWING = tuple(f"specimen.{name}" for name in ("holes", "cracks", "regions", "window", "loaded"))
_LOAD_CELL = ("load.force", "load.section", "load.direction_deg")
_BUILT_BY_A_TEST = (
    *(f"specimen.{name}" for name in ("outline", "holes", "cracks", "window", "loaded", "place")),
    *(f"load.{name}" for name in ("section", "direction_deg", "edges", "boundary", "traction", "synthetic")),
)
_PLUGINS = ("optimizer.", "scheduler.", "penalty.")
# Besides the schema's defaults. A resumed job of an earlier release has the zeros.
_NOT_GIVEN = {
    "domain.center": None,
    "load.boundary": "measured",
    "specimen.dimension_std": 0,
    "specimen.angle_std_deg": 0,
}


def check_scope(config: Config) -> None:
    """Refuse a key that is not at its default, where the job would pass it over."""
    _refuse(config, _for_specimen(config) if config.has_specimen() else _for_domain(config))
    if config.task not in ("map", "inspect"):
        _refuse(config, [(("map.",), f"it is for task=map, and this is task={config.task}.")])
    if config.task not in ("invert", "map", "inspect"):
        _refuse(config, [(_PLUGINS, f"task={config.task} has no Adam stage.")])
    if config.material.symmetry == "auto" and config.domain.has_boundary():
        raise InputError("material.symmetry=auto is for a whole specimen. For a domain, name the class.")


def check_series_scope(config: Config, *, is_series: bool, has_forces: bool) -> None:
    """Refuse keys that conflict with the files: whether they form a series, and whether it has forces."""
    if config.data.steps is None:
        _refuse(config, [(("data.step_columns", "data.log"), "there is no table of steps in data.steps.")])
    if config.data.log is None:
        _refuse(config, [(("data.log_columns", "data.time_offset"), "there is no data.log.")])
    if not is_series:
        reason = "there is no series. Give data.steps, or a pattern in data.path."
        _refuse(config, [(("data.use_steps", "load.preload", "output.against"), reason)])
        return
    if config.task == "forward":
        raise InputError("task=forward compares with one file. For a series, use task=fracture.")
    if config.noise.level or config.noise.std or config.noise.outliers or config.noise.realizations > 1:
        raise InputError("No noise is added to a series. Leave noise.* out, or name one file in data.path.")
    if config.load.force is not None:
        raise InputError(
            "load.force cannot apply: the forces of a series are the column 'force' of data.steps. "
            "Set load.force=null."
        )
    if config.task == "map" and not config.refine.enabled:
        raise InputError(
            "A series needs refine.enabled=true. For Adam's map alone, name one file in data.path."
        )
    if not config.has_specimen() and config.task != "inspect" and config.load.boundary != "measured":
        raise InputError("A series on a domain needs load.boundary=measured. Start from experiment=measured.")
    if not has_forces:
        _refuse(config, [(("load.preload", "load.force_std"), "the series has no forces.")])


def _refuse(config: Config, rules: Iterable[Rule]) -> None:
    defaults = flatten(asdict(Config()))
    given = [
        key
        for key, value in flatten(asdict(config)).items()
        if value not in (defaults.get(key), _NOT_GIVEN.get(key, defaults.get(key)), [])
    ]
    for keys, reason in rules:
        if stray := [key for key in given if key.startswith(keys)]:
            raise InputError(f"{', '.join(stray)} cannot apply: {reason}")


def _for_domain(config: Config) -> Iterator[Rule]:
    if not config.has_body():  # a first look at a file, with the rest of the command already typed
        yield (*_DRAWING, "load.section"), "there is no specimen.outline to draw that in."
        return
    yield (
        ("specimen.", "load.edges", *_LOAD_CELL),
        "this job is for a domain. For a whole specimen, give experiment=specimen and specimen.outline.",
    )


def _for_specimen(config: Config) -> Iterator[Rule]:
    yield (
        ("domain.center", "domain.radius", "domain.polygon", "domain.span_deg", "domain.refine_faces"),
        f"{'test' if config.test else 'specimen.outline'} makes this a job for a whole specimen. Start from "
        "experiment=specimen.",
    )
    if config.test:
        yield (
            _BUILT_BY_A_TEST,
            "the test makes the drawing and the readings. Start from experiment=specimen. To change them, "
            "edit experiment/placed.yaml in the folder of a run.",
        )
    if config.task == "forward" or config.data.is_synthetic():
        yield ("specimen.place",), "it is for fitting or inspecting a file."
    yield ("load.arcs",), "on a specimen, give load.edges."
    yield ("fracture.reference_deg",), "on a specimen, each ray bisects its own wedge."
    yield ("device",), "a specimen is solved on the CPU."
    yield ("data.quantity",), "a specimen is fitted to displacements."
    if config.task == "map":
        yield from _for_map(config)
    else:
        yield (
            ("adam.", *_PLUGINS, "refine.", "material.sectors", "material.initial"),
            "a specimen's regions are fitted directly, with no sectors, starting guess or Adam stage.",
        )
    if config.task in ("invert", "fracture", "plan"):
        yield (
            ("solver.order", "solver.elements", "solver.backend"),
            "a fit to a specimen chooses its own mesh.",
        )
    if config.task != "forward" and not config.data.is_synthetic():
        yield (
            ("load.edges", "load.boundary", "load.traction", "load.synthetic_boundary"),
            "a fit to a file finds the displacement on the cuts, and takes all other edges as free. Leave "
            "out what is loaded with specimen.window or specimen.loaded, and give load.force.",
        )
    if config.task == "fracture" and config.material.phases is not None:
        yield ("material.known",), "material.phases already gives the stiffness. Set one of the two to null."
    if config.load.edges:
        yield (
            ("load.boundary", "load.traction", "load.synthetic_boundary"),
            "with load.edges the whole specimen is solved, and it has no cuts.",
        )
    if config.load.boundary not in (None, "measured"):
        yield ("load.synthetic_boundary",), "load.boundary already gives the displacement on the cuts."
    if config.load.force is None and config.data.steps is None:
        yield ("load.force_std",), "there is no load.force."


def _for_map(config: Config) -> Iterator[Rule]:
    yield ("adam.",), "a map's Adam stage takes map.iterations, map.lr and map.tv_factor."
    yield (
        ("refine.max_phases", "material.sectors", "material.initial"),
        "a map has cells in place of sectors, and needs no starting guess.",
    )
    yield ("solver.order", "solver.elements", "solver.backend"), "map.cells sets the mesh of a map."
    if not config.data.is_synthetic():
        yield (
            ("specimen.regions",),
            "a map finds the regions by itself. Set it to null, or fit those regions with task=invert.",
        )
