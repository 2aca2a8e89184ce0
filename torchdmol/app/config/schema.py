"""Every config key with its type and default. Nothing here loads torch; see docs/configuration.md."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, ListConfig, OmegaConf

from torchdmol.app.config.reader import ReaderConfig


@dataclass
class DomainConfig:
    """The region round the singular point. A polygon wins over a radius."""

    center: Any = field(default_factory=lambda: [0.0, 0.0])
    radius: Any = None
    polygon: Any = None
    span_deg: list[float] | None = None
    refine_center: Any = "auto"
    refine_faces: Any = "auto"

    def __post_init__(self) -> None:
        if isinstance(self.center, list):  # [1,2] and [1.0,2.0] are one setting to a resumed job
            with suppress(TypeError, ValueError):
                self.center = [float(value) for value in self.center]

    def has_boundary(self) -> bool:
        """Whether a radius or a polygon is given, or is to be found with the crack."""
        return self.radius is not None or self.polygon is not None or self.center == "auto"


@dataclass
class SpecimenConfig:
    """A whole specimen, as ``Specimen`` takes it. An ``outline`` makes the job one for a specimen."""

    outline: Any = None
    holes: Any = None
    cracks: Any = None
    regions: Any = None
    window: Any = None
    loaded: Any = None
    thickness: float | None = None
    thickness_std: float = 0.0
    refine_placement: Any = "auto"
    refine_tips: Any = "auto"
    angle_deg: float = 0.0
    dimension_std: float | None = None
    angle_std_deg: float | None = None
    place: Any = False


@dataclass
class LoadConfig:
    """What acts on the body. ``synthetic_boundary`` makes the data where ``boundary`` is to be measured."""

    boundary: Any = None
    traction: Any = None
    arcs: list[Any] | None = None
    body_force: Any = None
    synthetic_boundary: Any = None
    edges: Any = None
    force: float | None = None
    force_std: float = 0.0
    section: Any = None
    direction_deg: float | None = None
    sections: Any = None
    preload: float | None = None


@dataclass
class MaterialConfig:
    """The given or true material, and the unknowns of an inversion. ``unit`` is only a label."""

    phases: list[Any] | None = None
    known: list[Any] | None = None
    plane: str = "stress"
    sectors: int = 16
    initial: Any = None
    symmetry: str = "anisotropic"
    unit: str | None = None


@dataclass
class DataConfig(ReaderConfig):
    """The measurement: a file, a series of them, or synthetic sensors where there is neither."""

    steps: str | None = None
    use_steps: Any = None
    step_columns: Any = None
    log: str | None = None
    log_columns: Any = None
    time_offset: float | None = None
    points: int = 10_000
    quantity: str = "displacement"
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    camera: str = "auto"
    widen_core: bool = True
    thermal_strain: float = 0.0
    thermal_strain_std: float | None = None
    finite_strain: Any = "auto"

    def is_synthetic(self) -> bool:
        """Whether no file is named."""
        return self.path is None and self.steps is None


@dataclass
class NoiseConfig:
    """The noise that is added to the measurement, and the draws of it."""

    level: float = "${synthetic:0.001,0.0}"  # type: ignore[assignment]
    std: float | None = None
    kind: str = "uniform"
    outliers: float = 0.0
    realizations: int = 1
    batch_size: int = 16


@dataclass
class SolverConfig:
    """``SolverSettings``, and the tolerance of a forward task."""

    backend: str = "auto"
    order: int | None = None
    elements: int | None = None
    tolerance: float | None = None
    memory_mb: float = 1024.0


@dataclass
class AdamConfig:
    """The ``adam.*`` keys, which become ``AdamSettings``."""

    iterations: int = 120
    lr: float = 0.04
    tol: float = 1e-5
    tv_weight: float | None = None
    smoothing: float = 0.06
    whiten_every: int = 0
    method: str = "auto"


@dataclass
class RefineConfig:
    """The ``refine.*`` keys, which become ``RefineSettings``."""

    enabled: bool = True
    max_phases: int = 8


@dataclass
class MapConfig:
    """The ``map.*`` keys, which become ``MapSettings``. Its ``refine`` is ``refine.enabled``."""

    cells: int | None = None
    free: str = "factor"
    tv_factor: float = 1.0
    iterations: int | None = None
    lr: float = 0.03


@dataclass
class FractureConfig:
    """The keywords of ``fracture_parameters``."""

    reference_length: float = 1.0
    reference_deg: float | None = None


@dataclass
class OutputConfig:
    """What is written besides the result."""

    figures: bool = True
    checkpoint_seconds: float = 2.0
    against: str | None = None


@dataclass
class Config:
    """One job."""

    task: str = "invert"
    seed: int = 0
    device: str = "cpu"
    threads: int | None = None
    resume: bool = False
    domain: DomainConfig = field(default_factory=DomainConfig)
    specimen: SpecimenConfig = field(default_factory=SpecimenConfig)
    test: dict[str, Any] = field(default_factory=dict)
    load: LoadConfig = field(default_factory=LoadConfig)
    material: MaterialConfig = field(default_factory=MaterialConfig)
    data: DataConfig = field(default_factory=DataConfig)
    noise: NoiseConfig = field(default_factory=NoiseConfig)
    solver: SolverConfig = field(default_factory=SolverConfig)
    adam: AdamConfig = field(default_factory=AdamConfig)
    optimizer: dict[str, Any] = field(default_factory=lambda: {"_target_": "torch.optim.Adam", "lr": None})
    scheduler: dict[str, Any] = field(default_factory=lambda: {"_target_": "torchdmol.default_schedule"})
    penalty: dict[str, Any] = field(
        default_factory=lambda: {"_target_": "torchdmol.AdaptiveTV", "weight": None}
    )
    refine: RefineConfig = field(default_factory=RefineConfig)
    map: MapConfig = field(default_factory=MapConfig)
    fracture: FractureConfig = field(default_factory=FractureConfig)
    output: OutputConfig = field(default_factory=OutputConfig)
    coupons: Any = None

    def has_specimen(self) -> bool:
        """Whether the body is a whole specimen, and not a domain."""
        return self.specimen.outline is not None or bool(self.test)

    def is_inversion(self) -> bool:
        """Whether the task finds a stiffness from data."""
        return self.task in ("invert", "map")

    def has_body(self) -> bool:
        """Whether a domain or a specimen is given. Only ``task=inspect`` can do without."""
        return self.has_specimen() or self.domain.has_boundary()


def flatten(tree: Mapping[str, Any]) -> dict[str, Any]:
    """A config as nested mappings, by the dotted keys of the command line."""
    flat: dict[str, Any] = {}
    for name, value in tree.items():
        flat |= (
            {f"{name}.{key}": item for key, item in value.items()}
            if isinstance(value, dict)
            else {name: value}
        )
    return flat


def _synthetic(value: Any, with_file: Any, *, _root_: DictConfig) -> Any:
    """``${synthetic:A,B}`` is A for synthetic data, and B when the job or one of its coupons names a file."""
    entries = _root_.coupons if isinstance(_root_.coupons, ListConfig) else ()
    groups = [_root_.data, *(entry.get("data") for entry in entries if isinstance(entry, DictConfig))]
    named = (group.get(key) for group in groups if isinstance(group, DictConfig) for key in ("path", "steps"))
    return value if all(name is None for name in named) else with_file


ConfigStore.instance().store(name="schema", node=Config)
OmegaConf.register_new_resolver("synthetic", _synthetic, replace=True)
