"""The library's objects, built from config keys: what a domain and a specimen have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from torchdmol.app.config.plugins import plugins_of
from torchdmol.app.config.schema import AdamConfig, Config, MapConfig
from torchdmol.app.config.series import Series
from torchdmol.errors import InputError
from torchdmol.forward.api import solve
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.synthetic import add_noise, noise_std, synthesize
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker
from torchdmol.inverse.workflows.maps.settings import MapSettings
from torchdmol.inverse.workflows.stages import Method
from torchdmol.io.readers import FieldFile
from torchdmol.io.readers.names import known_unit
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.series import Step


@dataclass(frozen=True)
class Setup(ABC):
    """The body, its load and its data, as a config and the file that it names describe them."""

    config: Config
    file: FieldFile | None = None
    series: Series | None = None

    @property
    @abstractmethod
    def body(self) -> Any:
        """The ``Domain`` or the ``Specimen``."""

    @property
    def fitted_body(self) -> Any:
        """The body that an inversion is given."""
        return self.body

    @property
    @abstractmethod
    def load(self) -> Load:
        """The load that a fit is given."""

    @property
    @abstractmethod
    def true_load(self) -> Load:
        """The load with its boundary values, where a fit would have to find them."""

    @property
    @abstractmethod
    def material(self) -> Any:
        """``material.phases``, or ``None``: given in a forward or fracture task, and an inversion's truth."""

    @property
    @abstractmethod
    def given_material(self) -> Any:
        """The material of ``material.phases``, or else the one that ``material.known`` gives in full."""

    @property
    def imperfections(self) -> dict[str, Any]:
        """The keywords that say which imperfections of the experiment are fitted. Each body adds its own."""
        data, names = self.config.data, ("camera", "widen_core", "thermal_strain", "thermal_strain_std")
        return {name: getattr(data, name) for name in names} | {"finite_strain": switch(data.finite_strain)}

    @abstractmethod
    def usable(self, points: Tensor) -> Tensor:
        """Which of ``points (N, 2)`` a fit may use."""

    @abstractmethod
    def used(self, data: Measurement) -> Measurement:
        """The data at the points that a fit may use. There must be some."""

    @cached_property
    def device(self) -> torch.device:
        """Where the computation runs."""
        try:
            probe = torch.ones(1, dtype=torch.float64, device=self.config.device)
            probe.item()
            return probe.device
        except (RuntimeError, AssertionError, TypeError, ImportError) as error:
            cause = str(error).splitlines()[0].split(". ")[0]
            raise InputError(
                f"device={self.config.device} cannot be used ({cause}). Try device=cpu."
            ) from None

    @cached_property
    def unknowns(self) -> Unknowns:
        """The unknowns of an inversion, and what is known of them."""
        keys = self.config.material
        if not all(isinstance(entry, Mapping) for entry in keys.known or ()):
            raise InputError(
                "Each entry of material.known must be a mapping, as in "
                f"[{{{'region:base' if self.config.has_specimen() else 'at_deg:90'},E:70000,nu:0.33}}]."
            )
        given = {name: getattr(keys, name) for name in ("sectors", "initial", "symmetry", "plane")}
        return Unknowns(known=tuple(keys.known or ()), **given, **self.imperfections)

    @cached_property
    def clean(self) -> Measurement:
        """The file's field, or the synthetic one, before any noise is added."""
        return self._synthetic() if self.file is None else self._measured(self.file)

    @property
    def steps(self) -> list[Step]:
        """The steps of the series. Each reads its file whenever it is needed."""
        assert self.series is not None
        rows = enumerate(zip(self.series.table.rows, self.series.forces(self.load.cells), strict=True))
        return [Step(partial(self._read_step, k), row.force, row.file, forces) for k, (row, forces) in rows]

    @property
    def noise_level(self) -> float:
        """``noise.level``, or the level that gives ``noise.std``, which wins."""
        keys = self.config.noise
        return keys.level if keys.std is None else keys.std / (noise_std(self.clean, 1.0) or 1.0)

    @property
    def exclusions(self) -> dict[str, Any]:
        """The keywords that leave out the core and the faces."""
        return {key: getattr(self.config.data, key) for key in ("exclude_radius", "exclude_faces")}

    @property
    def warnings(self) -> list[str]:
        """Warnings of keys that were left open, or were given and not used."""
        config = self.config
        notes = {
            f"noise.realizations applies to task=invert and map; task={config.task} ran once.": (
                config.noise.realizations > 1 and not config.is_inversion()
            ),
            "solver.tolerance was not used: it applies to task=forward, without solver.order or elements.": (
                config.solver.tolerance is not None and (config.task != "forward" or self.mesh_given)
            ),
            "adam.lr or map.lr was not used: optimizer.lr wins over it.": (
                config.optimizer.get("lr") is not None
                and (config.adam.lr, config.map.lr) != (AdamConfig.lr, MapConfig.lr)
            ),
            "adam.tv_weight was not used: penalty.weight wins over it.": (
                None not in (config.adam.tv_weight, config.penalty.get("weight"))
            ),
        }
        return [note for note, applies in notes.items() if applies] + (
            self.series.warnings if self.series else []
        )

    @property
    def method(self) -> Method:
        """The settings of the inversion."""
        config = self.config
        settings = (
            MapSettings(**asdict(config.map), refine=config.refine.enabled) if config.task == "map" else None
        )
        plugins = plugins_of(config) if settings or not config.has_specimen() else None
        return Method(self.unknowns, map=settings, plugins=plugins, **self.exclusions)

    @property
    def solver_options(self) -> dict[str, Any]:
        """The keywords of ``solve``. A mesh that is given wins over a tolerance."""
        options = asdict(self.config.solver)
        return options | {"tolerance": None} if self.mesh_given else options

    @property
    def mesh_given(self) -> bool:
        """Whether the config fixes the order or the number of the elements."""
        return (self.config.solver.order, self.config.solver.elements) != (None, None)

    def solved(self) -> Any:
        """The forward solution."""
        return solve(self.body, self.given_material, self.true_load, **self.solver_options)

    @property
    def fit_options(self) -> dict[str, Any]:
        """The keywords of ``fit_field``."""
        return {"plane": self.config.material.plane, **self.imperfections, **self.exclusions}

    def tracker(self) -> CrackTracker:
        """The ``CrackTracker`` that follows the tips from step to step."""
        return CrackTracker(self.body, self.given_material, load=self.load, **self.fit_options)

    def error_of(self, material: Any) -> float | None:
        """The L¹ error of one material, where the truth is known."""
        return None if self.material is None else float(material.l1_error(self.material, self.body))

    def noisy(self, realizations: Iterable[int] | None = None) -> Measurement:
        """The numbered realizations of the noise as a batch, or else number 0 alone."""
        noise = self.config.noise
        return add_noise(
            self.clean,
            self.noise_level,
            seed=self.config.seed,
            realizations=realizations,
            kind=noise.kind,
            outliers=noise.outliers,
        )

    def _read_step(self, index: int) -> Measurement:
        assert self.series is not None
        return self._measured(self.series.read(index))

    def _measured(self, file: FieldFile) -> Measurement:
        return file.measurement().to(self.device)

    def _synthetic(self) -> Measurement:
        keys = self.config.data
        field = synthesize(self.body, self.given_material, self.true_load, points=keys.points)
        expansion = self.unknowns.thermal_strain * (
            field.points - field.points.new_tensor(getattr(self.body, "center", (0, 0)))
        )
        return field.revised(values=field.values + expansion, unit=keys.unit and known_unit(keys.unit))


def switch(value: Any) -> Any:
    """Hydra's other spellings of a boolean, which it does not convert for a key that also takes ``auto``."""
    words = dict.fromkeys(("yes", "y", "on", "true"), True) | dict.fromkeys(
        ("no", "n", "off", "false"), False
    )
    return words.get(value.lower(), value) if isinstance(value, str) else value
