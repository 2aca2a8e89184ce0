"""A series, one unit of work at a time, so that it can be watched, stopped and resumed.

A pilot step is inverted alone. Every step is fitted with the pilot's stiffness, and judged by its response.
The elastic ones are summed, and that sum is inverted like any single field.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.api import invert
from torchdmol.inverse.fitting.rotation import deformation_size
from torchdmol.inverse.maps.api import invert_map
from torchdmol.inverse.maps.settings import MapSettings
from torchdmol.inverse.result import Estimate, Fit, RefineStep, SpecimenFit
from torchdmol.inverse.series.combining import Gatherer
from torchdmol.inverse.series.elastic_range import reasons_against
from torchdmol.inverse.series.response import Combination, Reading
from torchdmol.inverse.series.result import Progress, SeriesFit, StepResult
from torchdmol.inverse.series.rows import packed, series_warnings, step_results
from torchdmol.inverse.series.step_fit import NoDeformationError, StepFitter
from torchdmol.inverse.series.tips import step_tips
from torchdmol.inverse.settings import Unknowns
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.series import Step
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import as_number
from torchdmol.threads import sparing

_PILOT_SHARE = 0.6  # of the largest force, or of the way through a series that has none
_PILOT_TRIES = 3
_SMALL_PILOT = 0.3  # of the largest step in use


@dataclass
class _State:
    """All that a checkpoint needs. The fits are not in it: they are made again, and come out the same.

    Attributes:
        pilots: Those that have been tried; the last is in use.
        readings: For each step so far, a ``Reading`` as a list, or the reason why there is none.
        last: The residual of the step before.
        total, summed: See ``Gatherer.added``; and how many steps are in it.
        tips: For each step so far: its tips, ``packed``, or ``None``.
    """

    stage: str = "pilot"
    pilots: list[int] = field(default_factory=list)
    readings: list[Any] = field(default_factory=list)
    last: Tensor | None = None
    total: dict[str, Any] = field(default_factory=dict)
    summed: int = 0
    tips: list[Any] = field(default_factory=list)


class SeriesRun:
    """See ``invert_series``. Call ``advance`` until it is ``done``."""

    def __init__(
        self,
        body: Domain | Specimen,
        load: Load,
        steps: Sequence[Step],
        *,
        unknowns: Unknowns | None = None,
        use: Sequence[int] | None = None,
        preload: float | None = None,
        reference_length: float = 1.0,
        reference_deg: float | None = None,
        map: MapSettings | None = None,
        **options: Any,
    ) -> None:
        self._body, self._load, self._steps, self._options = body, load, list(steps), options
        self._unknowns, self._use = unknowns or Unknowns(), None if use is None else sorted(set(use))
        self._preload = None if preload is None else as_number(preload, "load.preload")
        self._reference: dict[str, Any] = {"reference_length": reference_length}
        self._reference |= {"reference_deg": reference_deg} if isinstance(body, Domain) else {}
        self._state, self._map = _State(), map
        self._pilot: tuple[StepFitter, Gatherer] | None = None
        self._refinement: list[RefineStep] = []
        _check(body, load, self._steps, self._use, self._preload, options)
        if map is not None and (isinstance(body, Domain) or not map.refine):
            raise InputError("The map of a series takes a Specimen, and needs refine.enabled=true.")

    @property
    def done(self) -> bool:
        """Whether there is a result."""
        return self._state.stage == "done"

    @property
    def rows(self) -> list[StepResult]:
        """The steps so far, not yet judged. Their response is in units of the pilot's."""
        return step_results(self._steps, self._readings, {}, [], None)

    def state_dict(self) -> dict[str, Any]:
        """Plain values and tensors."""
        return {
            name: list(value) if isinstance(value, list) else value
            for name, value in vars(self._state).items()
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Into a new run of the same arguments."""
        self._state = _State(**state)
        self._state = _State(**self.state_dict())

    def advance(self) -> Progress:
        """Do one step's work, or one whole fit."""
        stages = {
            "pilot": self._start,
            "steps": self._read,
            "sum": self._add,
            "fit": self._finish,
            "tips": self._tip,
        }
        return stages[self._state.stage]()

    def result(self) -> SeriesFit:
        """Once it is done."""
        joined, (data, load) = self._combination, self._combined
        rows = step_results(self._steps, self._readings, self._reasons, self._used, joined, self._state.tips)
        notes = series_warnings(rows, joined, self._preload is None)
        preload = None if math.isnan(joined.preload) else Estimate(joined.preload, joined.preload_std)
        fit = replace(self._fit, warnings=(*self._fit.warnings, *notes))
        return SeriesFit(fit, tuple(rows), data, load, preload, joined.shared_noise, tuple(self._refinement))

    def _start(self) -> Progress:
        """Try the steps from the most suitable on. A fault of the set-up shows in all, and is raised."""
        forces = [abs(step.force or 0) for step in self._steps]
        sizes = forces if any(forces) else list(range(1, len(forces) + 1))
        among = self._use or [k for k, size in enumerate(sizes) if size]
        aim = max(sizes[k] for k in among) * (1 if self._use else _PILOT_SHARE)
        failures: list[Exception] = []
        unreadable: list[Exception] = []
        for index in sorted(among, key=lambda k: abs(sizes[k] - aim)):
            try:
                self._steps[index].read()
            except InputError as error:
                unreadable.append(error)
                continue
            try:
                self._pilot = self._invert_step(index)
            except (InputError, SolverError) as error:
                failures.append(error)
                if len(failures) == _PILOT_TRIES:
                    break
            else:
                self._state.stage, self._state.pilots = "steps", [index]
                return Progress("pilot", 1, 1)
        raise failures[0] if failures else InputError(f"No step can be read. {unreadable[0]}")

    def _invert_step(self, index: int) -> tuple[StepFitter, Gatherer]:
        data = self._steps[index].read()
        fit = self._invert(self._loaded(self._steps[index].force), data)
        fitter, points = self._fitter_for(fit), data.points.to(fit.data.points)
        return fitter, Gatherer(points[fitter.covers(points)])

    def _invert(self, load: Load, data: Measurement) -> Fit | SpecimenFit:
        if self._map is None:
            return invert(self._body, load, data, unknowns=self._unknowns, **self._options)
        assert isinstance(self._body, Specimen)
        self._refinement = []
        options = {"settings": self._map, "on_step": self._refinement.append, **self._options}
        return invert_map(self._body, load, data, unknowns=self._unknowns, **options)

    def _fitter_for(self, fit: Fit | SpecimenFit) -> StepFitter:
        return StepFitter(fit, self._unknowns.camera != "fixed")

    def _loaded(self, force: float | None, std: float = 0.0) -> Load:
        """A domain has no section. Nor has a specimen that takes its scale from a known modulus."""
        if (
            not force
            or isinstance(self._body, Domain)
            or (self._load.section is None and self._unknowns.known)
        ):
            return self._load
        stated = self._load.force_std / max(abs(step.force or 0) for step in self._steps)
        return self._load.with_force(force, math.hypot(stated * force, std))

    def _tools(self) -> tuple[StepFitter, Gatherer]:
        if self._pilot is None:
            self._pilot = self._invert_step(self._state.pilots[-1])
        return self._pilot

    def _read(self) -> Progress:
        state, (fitter, gatherer) = self._state, self._tools()
        step = self._steps[len(state.readings)]
        try:
            misfit = fitter.fit(step.read())
            response = fitter.response(misfit)
        except (InputError, SolverError) as error:
            state.readings.append(
                f"{'noise' if isinstance(error, NoDeformationError) else 'unreadable'}: {error}"
            )
        else:
            (term,), last = misfit.terms, state.last
            state.last, data = gatherer.residual(term), term.data
            common = math.nan if last is None else float((last * state.last).nanmean())
            sizes = (
                deformation_size(data.points, data.values),
                misfit.rms,
                len(data.points),
                len(data.outliers),
            )
            state.readings.append([math.nan if step.force is None else step.force, *response, *sizes, common])
        progress = Progress("steps", len(state.readings), len(self._steps))
        if progress.done == progress.total:
            self._review_pilot()
        return progress

    def _review_pilot(self) -> None:
        """Start again, once, if the pilot is not elastic or is small."""
        state, readings, used = self._state, self._readings, self._used
        sizes = {k: each.size for k, each in enumerate(readings) if isinstance(each, Reading)}
        best, pilot = max(used or sizes, key=sizes.__getitem__, default=state.pilots[-1]), state.pilots[-1]
        poor = pilot not in used or sizes[pilot] < _SMALL_PILOT * sizes[best]
        if poor and best != pilot and len(state.pilots) == 1:
            self._state, self._pilot = _State("steps", [pilot, best]), None
            for name in ("_reasons", "_used"):
                vars(self).pop(name)
        elif not used:
            reasons = sorted({reason.partition(":")[0] for reason in self._reasons.values()})
            raise InputError(
                f"None of the {len(readings)} steps can be used ({', '.join(reasons)}). The first: "
                f"{self._reasons[0]}"
            )
        else:
            state.stage, state.last = "sum", None

    @property
    def _readings(self) -> list[Reading | str]:
        return [each if isinstance(each, str) else Reading(*each) for each in self._state.readings]

    @cached_property
    def _reasons(self) -> dict[int, str]:
        """Against each step that would not be used unasked."""
        readings = dict(enumerate(self._readings))
        read = {index: each for index, each in readings.items() if isinstance(each, Reading)}
        judged = readings | dict(zip(read, reasons_against(list(read.values())) if read else [], strict=True))
        return {index: reason for index, reason in judged.items() if isinstance(reason, str)}

    @cached_property
    def _used(self) -> list[int]:
        if self._use is None:
            return [index for index in range(len(self._steps)) if index not in self._reasons]
        return [index for index in self._use if not isinstance(self._state.readings[index], str)]

    @cached_property
    def _combination(self) -> Combination:
        return Combination.of([Reading(*self._state.readings[index]) for index in self._used], self._preload)

    def _add(self) -> Progress:
        state, (fitter, gatherer) = self._state, self._tools()
        index, weight = self._used[state.summed], float(self._combination.weights[state.summed])
        (term,) = fitter.fit(self._steps[index].read()).exact().terms
        state.total = gatherer.added(state.total, term, weight, Reading(*state.readings[index]).response)
        state.summed += 1
        if state.summed == len(self._used):
            state.stage, state.total = "fit", vars(gatherer.combined(state.total))
        return Progress("sum", state.summed, len(self._used))

    @cached_property
    def _combined(self) -> tuple[Measurement, Load]:
        joined, total = self._combination, self._state.total
        force = None if math.isnan(joined.force) else joined.force
        return Measurement(total["points"], total["values"]), self._loaded(force, joined.force_std)

    @cached_property
    def _fit(self) -> Fit | SpecimenFit:
        """A map takes long, so it is not made again where the pilot is the only step in use."""
        if self._map and self._used == self._state.pilots[-1:] and not self._preload:
            return self._tools()[0].earlier
        data, load = self._combined
        return self._invert(load, data)

    @cached_property
    def _whole_tips(self) -> list[Any]:
        """Those of the combined field. Without a scale, or a singular term, the steps have none to report."""
        try:
            found = [] if self._fit.relative else self._fit.fracture(**self._reference)
        except SolverError:
            return []
        if isinstance(found, list):
            return [point for point in found if point.is_tip]
        return [found] if found.intensities else []

    @cached_property
    def _last_fitter(self) -> StepFitter:
        return self._fitter_for(self._fit)

    def _finish(self) -> Progress:
        self._state.stage = "tips" if self._whole_tips else "done"
        self._pilot = None
        return Progress("fit", 1, 1)

    def _tip(self) -> Progress:
        state, index, found = self._state, len(self._state.tips), None
        if not isinstance(state.readings[index], str):
            scale = Reading(*state.readings[index]).response / self._combination.response
            with suppress(InputError, SolverError):
                misfit = self._last_fitter.fit(self._steps[index].read())
                tips = step_tips(self._last_fitter, misfit, self._whole_tips, scale, **self._reference)
                found = [packed(tip) for tip in tips]
        state.tips.append(found)
        if len(state.tips) == len(self._steps):
            state.stage = "done"
        return Progress("tips", len(state.tips), len(self._steps))


@sparing
def invert_series(body: Domain | Specimen, load: Load, steps: Sequence[Step], **options: Any) -> SeriesFit:
    """Fit one stiffness to the elastic steps of a test, each with its own boundary and camera motion.

    Args:
        load: With no force of its own. Its ``force_std`` is that of the largest step.
        options: Those of ``invert``; ``use``, the indices of the steps to take in place of the elastic range;
            ``preload``, the force under the reference image, which is fitted unless it is given; and
            ``reference_length`` and ``reference_deg`` for the steps' tips. With ``map``, which is
            ``MapSettings``, the fit is a map.
    """
    run = SeriesRun(body, load, steps, **options)
    while not run.done:
        run.advance()
    return run.result()


def _check(
    body: Domain | Specimen,
    load: Load,
    steps: list[Step],
    use: list[int] | None,
    preload: float | None,
    options: dict[str, Any],
) -> None:
    if not (steps and all(isinstance(step, Step) for step in steps)):
        raise InputError("A series takes a list of at least one Step.")
    if load.force is not None:
        raise InputError("In a series each step has its own force, so load.force cannot be given as well.")
    if isinstance(body, Domain) and (not load.measured or load.body_force):
        raise InputError("A series on a domain needs load.boundary=measured, and no body force.")
    if not getattr(options.get("refine"), "enabled", True):
        raise InputError("A series needs refine.enabled=true.")
    known = [step.force is not None for step in steps]
    if any(known) and not any(step.force for step in steps):
        raise InputError("Every force of the series is zero. Leave the forces out if they are not known.")
    if preload is not None and not any(known):
        raise InputError("load.preload needs the steps' forces.")
    if use is not None and not (use and all(index in range(len(steps)) for index in use)):
        raise InputError(f"The steps to use must be some of the {len(steps)} that there are.")
    if lacking := [index + 1 for index in use or () if any(known) and not known[index]]:
        raise InputError(f"Step {lacking[0]} is chosen, but has no force.")
