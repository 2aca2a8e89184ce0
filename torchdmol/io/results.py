"""A saved run, read back. docs/results.md describes the file."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.io.files import read_json
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import BASE
from torchdmol.model.stiffness import NAMES
from torchdmol.numerics import REAL
from torchdmol.summary.answer import Answer, Summarised
from torchdmol.summary.samples import Constraint


@dataclass(frozen=True)
class SavedAdam:
    """The result of the first stage, Adam, sector by sector; and the terms of its last step."""

    material: Material
    iterations: int
    seconds: float
    l1_error: float | None
    energy: float | None = None
    penalty: float | None = None
    weight: float | None = None


@dataclass(frozen=True, kw_only=True)
class BaseRun(Summarised):
    """The answer for one noise realization, with P phases or regions. What does not apply is ``None``.

    The attributes mean the same as a fit's. A deviation that the data leaves unbounded is infinite.

    Attributes:
        std: ``(P, 6)``, the standard deviation of each stiffness coefficient.
        engineering: For each of the P, ``E1, E2, G12, nu12, angle_deg``; likewise ``engineering_std``.
        imperfections: The ``value`` and the ``std`` of each that was fitted, by name.
        budget: The ``source``, ``relative_std`` and ``advice`` of each line, largest first.
        steps, preload, preload_std, time_offset, time_offset_std, growth: For a series, the file's entries
            of those names.
        constraints: For each of the P, its symmetry class and its known constants, from the config.
    """

    realization: int
    std: Tensor | None
    covariance: Tensor | None
    engineering: tuple[dict[str, float], ...]
    engineering_std: tuple[dict[str, float | None], ...]
    identifiable: bool | None
    free_combinations: tuple[str, ...]
    relative: bool
    warnings: tuple[str, ...]
    misfit_rms: float | None
    noise_std: float | None
    correlation_length: float | None
    outliers: int | None
    l1_error: float | None
    adam: SavedAdam | None
    trusted: bool | None = None
    imperfections: dict[str, dict[str, float]] = field(default_factory=dict)
    steps: tuple[dict[str, Any], ...] = ()
    preload: float | None = None
    preload_std: float | None = None
    time_offset: float | None = None
    time_offset_std: float | None = None
    growth: tuple[dict[str, Any], ...] = ()
    converged: bool | None = field(default=None, kw_only=True)
    termination: str | None = field(default=None, kw_only=True)
    grade: str | None = None
    relative_bound: float | None = None
    budget: tuple[dict[str, Any], ...] = ()
    plane: str = "stress"
    constraints: tuple[Constraint, ...] = ()

    @property
    def adam_l1_error(self) -> float | None:
        """The L¹ error of the stiffness after the first stage, Adam."""
        return None if self.adam is None else self.adam.l1_error

    def _answer(self) -> Answer:
        tips = getattr(self, "tips", None) or [getattr(self, "fracture", None) or {}]
        is_given = self.adam is None if self.std is None else not self.std.any()
        tips = [tip for tip in tips if is_given and tip.get("K_I") is not None]
        title = f"{type(self).__name__} {self.realization}"
        return Answer(title, self, self.engineering, self.engineering_std, self.constraints, tips)


@dataclass(frozen=True, kw_only=True)
class Run(BaseRun):
    """The result of one realization on a domain round one singular point.

    Attributes:
        edge_std_deg, center_std: ``(P + 1,)`` and ``(2,)``.
        covariance: ``(7 P + 3, 7 P + 3)``, over the coefficients, the edges in degrees and the centre.
        fracture: The fracture parameters by name, in the input's units.
    """

    material: Material
    center: tuple[float, float]
    edge_std_deg: Tensor | None
    center_std: Tensor | None
    fracture: dict[str, Any] | None


@dataclass(frozen=True, kw_only=True)
class SpecimenRun(BaseRun):
    """The result of one realization on a whole specimen, with S singular points.

    Attributes:
        symmetry: The class that each region was fitted in; ``None`` where its material was given.
        covariance: ``(6 P + 2 S, 6 P + 2 S)``, over the coefficients and the place of each singular point.
        regions, tips, singular_points: The file's entries of those names. The last holds no tips.
        coupons, agreement, relative_std: The file's entries for several specimens or a plan.
        map: The file's entry for a stiffness map.
    """

    material: Materials
    symmetry: tuple[str | None, ...]
    regions: tuple[dict[str, Any], ...]
    tips: tuple[dict[str, Any], ...]
    singular_points: tuple[dict[str, Any], ...]
    coupons: tuple[dict[str, Any], ...] = ()
    agreement: dict[str, Any] | None = None
    relative_std: float | None = None
    map: dict[str, Any] | None = None

    @property
    def adam_l1_error(self) -> float | None:
        """The L¹ error of a map's stiffness after the first stage, Adam."""
        return None if self.map is None else self.map["adam"]["l1_error"]


RunT = TypeVar("RunT", bound=BaseRun)
MaterialT = TypeVar("MaterialT", Material, Materials)


@dataclass(frozen=True)
class Result(Summarised, Generic[RunT, MaterialT]):
    """The contents of a ``result.json``. Its repr, table and samples are those of the first run.

    Attributes:
        exponents: The lowest exponents of the first run.
        runs: The realizations that gave an answer.
        failures: The cause of each other realization's failure, by its number.
        truth: The true material of an inversion, where it is known.
        error_floor: The Cramér–Rao floor of the L¹ error, where the truth and the noise are known.
        units: The names of the ``length`` and ``stress`` units, where they are known.
        data, solver, config, inspection, series, test: The file's entries of those names.
        folder: Where the file was read from.
    """

    task: str
    version: str
    input_sha256: str
    experiment: str | None
    exponents: tuple[complex, ...]
    runs: tuple[RunT, ...]
    failures: dict[int, str]
    truth: MaterialT | None
    error_floor: float | None
    units: dict[str, str | None]
    data: dict[str, Any]
    solver: dict[str, Any]
    config: dict[str, Any]
    inspection: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Any] = field(default_factory=dict)
    folder: Path | None = field(default=None, compare=False)
    test: dict[str, Any] = field(default_factory=dict)

    @property
    def has_specimen(self) -> bool:
        """Whether the job was for a whole specimen, or several."""
        return bool(self.config.get("coupons")) or self.config.get("specimen", {}).get("outline") is not None

    @property
    def is_inversion(self) -> bool:
        """Whether the task found a stiffness from data."""
        return self.task in ("invert", "map")

    def __repr__(self) -> str:
        return super().__repr__() if self.runs else f"Result of task={self.task}, with no runs"

    def _repr_html_(self) -> str | None:
        return super()._repr_html_() if self.runs else None

    def _answer(self) -> Answer:
        if not self.runs:
            raise InputError(f"This result of task={self.task} has no runs, so it has no stiffness.")
        title, count = f"Result of task={self.task}", len(self.runs) + len(self.failures)
        if count > 1:
            doubtful = len(self.failures) + sum(run.trusted is False for run in self.runs)
            title += f", first of {count} realizations" + (f" ({doubtful} failed)" if doubtful else "")
        return replace(self.runs[0]._answer(), title=title)


DomainResult = Result[Run, Material]
SpecimenResult = Result[SpecimenRun, Materials]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a ``result.json``, given the file or the folder of its run."""
    file = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
    record = read_json(file)
    try:
        return Result(
            task=record["task"],
            version=record["version"],
            input_sha256=record["input_sha256"],
            experiment=record.get("experiment"),
            exponents=tuple(complex(*pair) for pair in record.get("exponents") or ()),
            runs=tuple(
                _run_with_constraints(run, record["config"]) for run in record["runs"] if not run.get("error")
            ),
            failures={run["realization"]: run["error"] for run in record["runs"] if run.get("error")},
            truth=_truth(record.get("truth")),
            error_floor=record.get("error_floor"),
            units=record["units"],
            data=record.get("data") or {},
            solver=record.get("solver") or {},
            config=record["config"],
            inspection=record.get("inspection") or {},
            series=record.get("series") or {},
            test=record.get("test") or {},
            folder=file.absolute().parent,
        )
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        raise InputError(f"{file} is not a whole result ({error!r}). Run the job again.") from None


def is_held(tip: Mapping[str, Any]) -> bool:
    """Whether a tip's place was taken as given, and not fitted."""
    return not any(tip["at_std"] or ())


def _run_with_constraints(entry: Mapping[str, Any], config: Mapping[str, Any]) -> Run | SpecimenRun:
    """A run of either kind, with what the config says of its material."""
    run = _specimen_run(entry) if "regions" in entry else _domain_run(entry, config["domain"]["span_deg"])
    keys, known = config["material"], {}
    for given in () if run.covariance is None else keys["known"] or ():
        constants = {key: value for key, value in given.items() if key not in ("at_deg", "region", "name")}
        if isinstance(run, Run):
            angle = torch.tensor(math.radians(float(given.get("at_deg", 0))), dtype=REAL)
            known[int(run.material.phase_at(angle))] = constants
        elif (name := str(given.get("region", given.get("name", BASE)))) in run.material.names:
            known[run.material.names.index(name)] = constants
    constraints = (
        Constraint(part.get("symmetry") or keys["symmetry"], known.get(index, {}))
        for index, part in enumerate(entry.get("regions") or entry["phases"])
    )
    return replace(run, plane=keys["plane"], constraints=tuple(constraints))


def _domain_run(run: Mapping[str, Any], span_deg: Sequence[float] | None) -> Run:
    phases, edges = run["phases"], None
    material, shared = _material(phases), _base_fields(run, phases)
    if span_deg and any(name.endswith("turn_deg") for name in shared["imperfections"]):
        material = material.reaching(span_deg)
    if phases[0].get("std"):
        edges = [*(phase["from_deg_std"] for phase in phases), phases[-1]["to_deg_std"]]
    return Run(
        **shared,
        material=material,
        center=(run["center"][0], run["center"][1]),
        edge_std_deg=_tensor(edges),
        center_std=_tensor(run.get("center_std")),
        fracture=run.get("fracture"),
    )


def _specimen_run(run: Mapping[str, Any]) -> SpecimenRun:
    regions = run["regions"]
    return SpecimenRun(
        **_base_fields(run, regions),
        regions=tuple(regions),
        tips=tuple(run["tips"]),
        singular_points=tuple(run["singular_points"]),
        material=_materials(regions),
        symmetry=tuple(region.get("symmetry") for region in regions),
        coupons=tuple(run.get("coupons", ())),
        agreement=run.get("agreement"),
        relative_std=run.get("relative_std"),
        map=run.get("map"),
    )


def _base_fields(run: Mapping[str, Any], parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The attributes of a ``BaseRun``. ``parts`` are its phases or its regions."""
    adam, plain = run.get("adam"), ("misfit_rms", "noise_std", "correlation_length", "outliers", "l1_error")
    std = [[part["std"][name] for name in NAMES] for part in parts] if parts[0].get("std") else None
    flags = ("identifiable", "trusted", "converged", "termination")
    verdict = run.get("verdict") or {}
    return {
        key: run.get(key)
        for key in (*plain, *flags, "preload", "preload_std", "time_offset", "time_offset_std")
    } | {
        "realization": run["realization"],
        "std": _tensor(std),
        "covariance": _tensor(run.get("covariance")),
        "engineering": tuple(part["engineering"] for part in parts),
        "engineering_std": tuple(part.get("engineering_std") or {} for part in parts),
        "free_combinations": tuple(run.get("free_combinations", ())),
        "relative": run.get("relative", False),
        "warnings": tuple(run["warnings"]),
        "adam": adam
        and SavedAdam(
            _material(adam["phases"]),
            *map(adam.get, ("iterations", "seconds", "l1_error", "energy", "penalty", "weight")),
        ),
        "grade": verdict.get("grade"),
        "relative_bound": verdict.get("relative_bound"),
        "budget": tuple(
            line | {"relative_std": math.inf} if line["relative_std"] is None else line
            for line in run.get("budget") or ()
        ),
        "imperfections": run.get("imperfections") or {},
        "steps": tuple(run.get("steps", ())),
        "growth": tuple(run.get("growth", ())),
    }


def _truth(parts: Sequence[Mapping[str, Any]] | None) -> Any:
    if not parts:
        return None
    return _materials(parts) if "name" in parts[0] else _material(parts)


def _materials(regions: Sequence[Mapping[str, Any]]) -> Materials:
    return Materials({region["name"]: [region["stiffness"][name] for name in NAMES] for region in regions})


def _material(phases: Sequence[Mapping[str, Any]]) -> Material:
    edges = [*(phase["from_deg"] for phase in phases), phases[-1]["to_deg"]]
    return Material([[phase["stiffness"][name] for name in NAMES] for phase in phases], edges)


def _tensor(values: list[Any] | None) -> Tensor | None:
    def number(item: Any) -> Any:
        return (
            [number(part) for part in item] if isinstance(item, list) else math.inf if item is None else item
        )

    return None if values is None else torch.tensor(number(values), dtype=REAL)
