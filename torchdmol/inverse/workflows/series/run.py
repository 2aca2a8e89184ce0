"""A series, one unit of work at a time, so that it can be watched, stopped and resumed.

A pilot step is inverted alone. Every step is fitted with the pilot's stiffness, and judged by its response.
The elastic ones are summed, and that sum is inverted like any single field. Several load cells need as many
sums; see ``load_cells``.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.procedure.plausibility import since_preload
from torchdmol.inverse.result import Estimate, Fit, RefineStep, SpecimenFit
from torchdmol.inverse.settings import AdamSettings, RefineSettings, SolverSettings, Unknowns, warn_of_unused
from torchdmol.inverse.workflows.maps.settings import MapSettings
from torchdmol.inverse.workflows.series.checks import check_series
from torchdmol.inverse.workflows.series.combining import Gatherer, as_measurement
from torchdmol.inverse.workflows.series.load_cases import fit_load_cases
from torchdmol.inverse.workflows.series.load_cells import (
    forces_of,
    projected,
    separate_weights,
    with_one_force,
)
from torchdmol.inverse.workflows.series.pairing import pairing_doubts
from torchdmol.inverse.workflows.series.pilot import Pilot
from torchdmol.inverse.workflows.series.response import StepRecord
from torchdmol.inverse.workflows.series.result import Progress, SeriesFit, StepResult
from torchdmol.inverse.workflows.series.rows import packed, series_warnings, step_results
from torchdmol.inverse.workflows.series.selection import Selection
from torchdmol.inverse.workflows.series.step_fit import StepFitter
from torchdmol.inverse.workflows.series.tips import step_tips
from torchdmol.inverse.workflows.stages import Method, Stages
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.series import Step
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import REAL, as_number
from torchdmol.threads import single_threaded

_PILOT_SHARE = 0.6  # of the largest force, or of the way through a series that has none
_PILOT_TRIES = 3
_MOST_PILOT_STD = 0.03  # relative; a wider allowance would hide every step that has yielded


@dataclass
class _State:
    """All that a checkpoint needs. The fits are not in it: they are made again, and come out the same.

    Attributes:
        pilots: The indices of the pilot steps that have been tried; the last is in use.
        readings: For each step so far, a ``StepRecord`` as a list, or the reason why there is none.
        last: The residual of the step before.
        total, summed: The running sums of ``Gatherer.share``, and how many steps are in them.
        tips: For each step so far: its tips, ``packed``.
        doubt: The relative deviation of the pilot's stiffness.
    """

    stage: str = "pilot"
    pilots: list[int] = field(default_factory=list)
    readings: list[Any] = field(default_factory=list)
    last: Tensor | None = None
    total: dict[str, Any] = field(default_factory=dict)
    summed: int = 0
    tips: list[Any] = field(default_factory=list)
    doubt: float = 0.0


class SeriesRun:
    """The work of ``invert_series``, whose arguments it takes. Call ``advance`` until it is ``done``."""

    def __init__(
        self,
        body: Domain | Specimen,
        load: Load,
        steps: Sequence[Step],
        method: Method,
        *,
        use: Sequence[int] | None = None,
        preload: float | None = None,
        reference_length: float = 1.0,
        reference_deg: float | None = None,
    ) -> None:
        self._body, self._load, self._method, steps = body, load, method, list(steps)
        if not (steps and all(isinstance(step, Step) for step in steps)):
            raise InputError("A series takes a list of at least one Step.")
        self._unknowns, self._use = method.unknowns or Unknowns(), None if use is None else sorted(set(use))
        self._preload = None if preload is None else as_number(preload, "load.preload")
        self._steps = with_one_force(steps, load.cells, self._preload or 0)
        self._forces = forces_of(steps, load.cells) - (self._preload or 0) if len(load.cells) > 1 else None
        self._reference: dict[str, Any] = {"reference_length": reference_length}
        if isinstance(body, Domain):
            self._reference["reference_deg"] = reference_deg
        else:
            warn_of_unused("to a specimen", reference_deg=reference_deg)
        self._state, self._refinement = _State(), list[RefineStep]()
        self._pilot: Pilot | None = None
        check_series(body, load, self._steps, self._use, self._preload, method)

    @property
    def done(self) -> bool:
        """Whether there is a result."""
        return self._state.stage == "done"

    @property
    def rows(self) -> list[StepResult]:
        """The steps so far, not yet judged. Their response is in units of the pilot's."""
        return step_results(self._steps, self._readings, {}, [], None)

    def state_dict(self) -> dict[str, Any]:
        """The run's state as plain values and tensors, for a checkpoint."""
        return _with_own_lists(vars(self._state))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from the ``state_dict`` of a run with the same arguments."""
        self._state = _State(**_with_own_lists(state))

    def pieces(self) -> Iterator[Callable[[], Any]]:
        """The work on single steps that this stage has left. No piece needs another, or changes the run."""
        state, steps = self._state, self._steps
        if state.stage == "steps":
            pilot = self._current_pilot()
            yield from (partial(pilot.record, step) for step in steps[len(state.readings) :])
        elif state.stage == "sum":
            pilot, selection = self._current_pilot(), self._selection
            for index, row in list(zip(selection.used, self._weights, strict=True))[state.summed :]:
                weight = torch.tensor(row.tolist(), dtype=REAL) if len(row) > 1 else float(row[0])
                yield partial(pilot.share, steps[index], weight, selection.read[index].response)
        elif state.stage == "tips":
            fitter = self._last_fitter
            yield from (partial(self._tips_of, fitter, k) for k in range(len(state.tips), len(steps)))

    def advance(self, answer: Any = None) -> Progress:
        """Do one whole fit, or the first of the ``pieces``; or take that one's ``answer``."""
        stage = self._state.stage
        if stage in ("pilot", "fit"):
            return self._start() if stage == "pilot" else self._finish()
        takers: dict[str, Callable[[Any], Progress]]
        takers = {"steps": self._take_record, "sum": self._take_share, "tips": self._take_tips}
        return takers[stage](next(self.pieces())() if answer is None else answer)

    def result(self) -> SeriesFit:
        """The series' answer, once the run is ``done``."""
        selection, (data, load) = self._selection, self._combined[0]
        combination = selection.combination
        rows = step_results(
            self._steps, selection.records, selection.reasons, selection.used, combination, self._state.tips
        )
        notes = series_warnings(rows, combination, self._preload is None)
        has_preload = self._forces is None and not math.isnan(combination.preload)
        preload = Estimate(combination.preload, combination.preload_std) if has_preload else None
        judged = {k: each for k, each in selection.read.items() if self._use is None or k in self._use}
        doubts = pairing_doubts(judged, [step.force for step in self._steps])
        fit = since_preload(self._fit, combination.force, combination.preload)
        fit = replace(fit, trusted=fit.trusted and not doubts, warnings=(*doubts, *fit.warnings, *notes))
        return SeriesFit(
            fit, tuple(rows), data, load, preload, combination.shared_noise, tuple(self._refinement)
        )

    def _start(self) -> Progress:
        """Invert a pilot, from the most suitable step on. A fault of the set-up fails all, and is raised."""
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

    def _invert_step(self, index: int) -> Pilot:
        data = self._steps[index].read()
        force = self._steps[index].force if self._forces is None else self._forces[index]
        fit = self._invert(self._loaded(force), data)
        self._state.doubt = min((fit.relative_bound or 0.0) / 2, _MOST_PILOT_STD)
        fitter = self._fitter_for(fit, data.w is not None)
        if self._forces is not None and (lost := set(self._load.cells) - set(fitter.cells)):
            raise InputError(
                f"Equilibrium ties the reading of {min(lost)} to the others. Leave it out of load.sections."
            )
        data = fitter.in_plane(data)
        return Pilot(fitter, Gatherer(data.select(fitter.covers(data.points))))

    def _invert(self, load: Load, data: Measurement, weight: float = 1.0) -> Fit | SpecimenFit:
        self._refinement = []
        return self._stages(load, data, weight).fits(self._refinement.append if self._method.map else None)[0]

    def _stages(self, load: Load, data: Measurement, weight: float) -> Stages:
        """The stages of one inversion. ``weight``, the sum of the steps' weights, scales thermal strain."""
        unknowns = replace(self._unknowns, thermal_strain=weight * self._unknowns.thermal_strain)
        return Stages.of(self._body, load, data, self._method._replace(unknowns=unknowns))

    def _fitter_for(self, fit: Fit | SpecimenFit, is_stereo: bool) -> StepFitter:
        thickness = self._body.thickness if isinstance(self._body, Specimen) else None
        return StepFitter(fit, self._unknowns, thickness, is_stereo)

    def _loaded(self, force: float | np.ndarray | None, std: float = 0.0) -> Load:
        """The load under this force; unchanged for a domain, or a specimen scaled by a known modulus."""
        is_unread = isinstance(self._body, Domain) or (not self._load.readings and self._unknowns.known)
        if force is None or not np.any(force) or is_unread:
            return self._load
        size = float(np.abs(force).max())
        stated = self._load.force_std / max(abs(step.force or 0) for step in self._steps)
        cells = (
            dict(zip(self._load.cells, force.tolist(), strict=True))
            if isinstance(force, np.ndarray)
            else size
        )
        return self._load.with_force(cells, math.hypot(stated * size, std))

    def _current_pilot(self) -> Pilot:
        if self._pilot is None:
            self._pilot = self._invert_step(self._state.pilots[-1])
        return self._pilot

    def _take_record(self, answer: tuple[StepRecord, Tensor] | str) -> Progress:
        state = self._state
        if isinstance(answer, str):
            state.readings.append(answer)
        else:
            (reading, residual), last = answer, state.last
            common = math.nan if last is None else float((last * residual).nanmean())
            state.readings.append(list(reading._replace(common=common)))
            state.last = residual
        progress = Progress("steps", len(state.readings), len(self._steps))
        if progress.done == progress.total:
            self._review_pilot()
        return progress

    def _review_pilot(self) -> None:
        """Start again, once, if there is a better pilot. Otherwise go on to the sum."""
        state, selection = self._state, self._selection
        if len(state.pilots) == 1 and (better := selection.better_pilot(state.pilots[0])) is not None:
            self._state, self._pilot = _State("steps", [*state.pilots, better]), None
            del self._selection
        elif not selection.used:
            kinds = sorted({reason.partition(":")[0] for reason in selection.reasons.values()})
            raise InputError(
                f"None of the {len(self._steps)} steps can be used ({', '.join(kinds)}). The first: "
                f"{selection.reasons[0]}"
            )
        else:
            state.stage, state.last = "sum", None

    @property
    def _readings(self) -> list[StepRecord | str]:
        return [each if isinstance(each, str) else StepRecord(*each) for each in self._state.readings]

    @cached_property
    def _selection(self) -> Selection:
        """The steps to use. Several load cells' preload is never fitted, and is already out of the forces."""
        if self._forces is None:
            return Selection(self._readings, self._use, self._preload)
        read = Selection(self._readings, None, None).read
        read = projected(read, self._forces, self._state.pilots[-1], self._state.doubt) if read else read
        return Selection([read.get(k, each) for k, each in enumerate(self._readings)], self._use, 0.0)

    @cached_property
    def _weights(self) -> np.ndarray:
        """The weights ``(n, k)`` of the steps in use, in each sum. A map takes one sum."""
        selection, weights = self._selection, None
        if self._forces is not None and not self._method.map:
            weights = separate_weights(
                [selection.read[k] for k in selection.used], self._forces[selection.used]
            )
        return selection.combination.weights[:, None] if weights is None else weights

    def _take_share(self, share: dict[str, Any]) -> Progress:
        state, count = self._state, len(self._selection.used)
        state.total = {name: state.total.get(name, 0) + part for name, part in share.items()}
        state.summed += 1
        if state.summed == count:
            state.stage, state.total = "fit", self._current_pilot().gatherer.combined(state.total)
        return Progress("sum", state.summed, count)

    @cached_property
    def _combined(self) -> list[tuple[Measurement, Load]]:
        """Each sum, with the load that it carries."""
        combination, data = self._selection.combination, as_measurement(self._state.total)
        if self._forces is None:
            return [
                (
                    data,
                    self._loaded(
                        None if math.isnan(combination.force) else combination.force, combination.force_std
                    ),
                )
            ]
        fields = data.values.view(-1, len(data), 2)
        forces = self._weights.T @ self._forces[self._selection.used]
        return [(data.with_values(each), self._loaded(own)) for each, own in zip(fields, forces, strict=True)]

    @cached_property
    def _fit(self) -> Fit | SpecimenFit:
        """The fit to the combined field. A map is slow, so the pilot's is reused if that step is alone."""
        if self._method.map and self._selection.used == self._state.pilots[-1:] and not self._preload:
            return self._current_pilot().fitter.earlier
        cases = [
            (load, data, float(weight))
            for (data, load), weight in zip(self._combined, self._weights.sum(0), strict=True)
        ]
        if len(cases) == 1:
            return self._invert(*cases[0])
        stages = [self._stages(*case) for case in cases]
        return fit_load_cases(stages[0].problem, [each.fits()[0] for each in stages])

    @cached_property
    def _combined_tips(self) -> list[Any]:
        """The tips of the combined field. Without a scale or a singular term, there are none to report."""
        try:
            found = [] if self._fit.relative else self._fit.fracture(**self._reference)
        except SolverError:
            return []
        if isinstance(found, list):
            return [point for point in found if point.is_tip]
        return [found] if found.intensities else []

    @cached_property
    def _last_fitter(self) -> StepFitter:
        return self._fitter_for(self._fit, self._combined[0][0].surface is not None)

    def _finish(self) -> Progress:
        self._state.stage = "tips" if self._combined_tips else "done"
        self._pilot = None
        return Progress("fit", 1, 1)

    def _tips_of(self, fitter: StepFitter, index: int) -> list[dict[str, Any]]:
        if reading := self._selection.read.get(index):
            scale = reading.response / self._selection.combination.response
            with suppress(InputError, SolverError):
                misfit = fitter.fit(self._steps[index].read())
                tips = step_tips(fitter, misfit, self._combined_tips, scale, **self._reference)
                return [packed(tip) for tip in tips]
        return []

    def _take_tips(self, tips: list[dict[str, Any]]) -> Progress:
        state = self._state
        state.tips.append(tips)
        if len(state.tips) == len(self._steps):
            state.stage = "done"
        return Progress("tips", len(state.tips), len(self._steps))


@single_threaded
def invert_series(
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
    adam: AdamSettings | None = None,
    refine: RefineSettings | None = None,
    solver: SolverSettings | None = None,
    plugins: Plugins | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
) -> SeriesFit:
    """Fit one stiffness to the elastic steps of a test, each with its own boundary and camera motion.

    Args:
        load: With no force of its own. Its ``force_std`` is that of the largest step.
        use: The indices of the steps to take, in place of the elastic range.
        preload: The force under the reference image, which is fitted unless it is given. With several load
            cells it applies to each, and 0 unless it is given.
        reference_length, reference_deg: As in ``fracture_parameters``, for the steps' tips.
        map: Fit a map, with these settings. The other keywords are as in ``invert``.
    """
    method = Method(unknowns, adam, refine, solver, exclude_radius, exclude_faces, map, plugins)
    reference: dict[str, Any] = {"reference_length": reference_length, "reference_deg": reference_deg}
    run = SeriesRun(body, load, steps, method, use=use, preload=preload, **reference)
    while not run.done:
        run.advance()
    return run.result()


def _with_own_lists(state: dict[str, Any]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, list) else value for name, value in state.items()}
