"""How well the answer is known: its grade, and the uncertainty budget behind its error bars."""

from collections import Counter
from typing import NamedTuple

from torchdmol.app.display.formatting import Table, percent
from torchdmol.app.display.rows import has_scale, is_about_k, which
from torchdmol.inverse.budget import FAIR, GOOD
from torchdmol.io.results import Result

_NEGLIGIBLE_SHARE = 0.1  # of the largest line. Less adds under 1% to the variance
_MODULI = {"a11", "a22", "a33", "E", "E1", "E2", "G12"}
_EXACT_LOAD = (
    "The force and the thickness are taken as exact. Give load.force_std and specimen.thickness_std to "
    "count their errors."
)


class Verdict(NamedTuple):
    """The grade, or ``trusted`` for a trusted result that has none; and what it means, in sentences."""

    grade: str
    text: str


class Bar(NamedTuple):
    """One line of a budget. ``length`` is its size over that of the largest."""

    source: str
    size: str
    length: float
    advice: str

    @property
    def matters(self) -> bool:
        """Whether the line is large enough beside the largest to be worth acting on."""
        return self.length >= _NEGLIGIBLE_SHARE


class Budget(NamedTuple):
    """A run's uncertainty budget, largest line first, with ``notes`` on what it leaves out."""

    title: str
    bars: list[Bar]
    notes: list[str]

    def table(self) -> Table:
        """The lines that matter, with the advice of the largest."""
        rows = [[bar.source, bar.size, ""] for bar in self.bars if bar.matters]
        rows[0][-1] = self.bars[0].advice
        return Table(self.title, [], rows)


def verdict(result: Result) -> Verdict | None:
    """The first run's grade, or ``failed`` if any realization is not trusted; ``None`` if untested."""
    grades = Counter(run.grade for run in result.runs if run.grade)
    tally = ", ".join(f"{count} {grade}" for grade, count in grades.most_common())
    others = [f"Of {grades.total()} realizations: {tally}."] if grades.total() > 1 else []
    step = " at the last step in use" if result.series and result.task == "fracture" else ""
    if any(run.trusted is False for run in result.runs):
        return Verdict("failed", " ".join([_why_not_trusted(result, step), *others]))
    if not any(run.grade or run.trusted for run in result.runs):
        return None
    run, sentences = result.runs[0], []
    if run.relative_bound is not None:
        known = "would be known" if result.task == "plan" else "is known"
        sentences.append(
            f"{_subject(result, 'The')} {known} to {percent(run.relative_bound)}, at two standard deviations "
            f"(good is up to {GOOD:.0%}, fair up to {FAIR:.0%})."
        )
    if run.trusted:
        sentences.append(f"Trusted{step}: the error bars can be believed.")
    return Verdict(run.grade or "trusted", " ".join(sentences + others))


def budget(result: Result) -> Budget | None:
    """The uncertainty budget of the first run; ``None`` if it has none."""
    if not (result.runs and (lines := result.runs[0].budget)):
        return None
    largest, bars = lines[0]["relative_std"], []
    for line in lines:
        std = line["relative_std"]
        size = percent(std) if std >= 1e-5 else "< 0.001%"
        bars.append(Bar(line["source"], size, std / largest if std < largest else 1.0, line["advice"]))
    title = f"Uncertainty budget{which(result)}: one standard deviation of {_subject(result)}, by source"
    is_exact = _is_scaled_by_force(result) and not _states_load_std(result)
    return Budget(title, bars, [_EXACT_LOAD] if is_exact else [])


def _states_load_std(result: Result) -> bool:
    jobs = [result.config, *(result.config.get("coupons") or ())]
    keys = ("load", "force_std"), ("specimen", "thickness_std")
    return any((job.get(group) or {}).get(key) for job in jobs for group, key in keys)


def _subject(result: Result, article: str = "the") -> str:
    """The quantity that the bound and the budget refer to: K or the stiffness."""
    relative = "relative " if result.runs[0].relative else ""
    return "K" if is_about_k(result) else f"{article} {relative}stiffness"


def _why_not_trusted(result: Result, step: str) -> str:
    agreement = getattr(result.runs[0], "agreement", None)
    if agreement and not agreement["agree"]:
        return "Not trusted: the coupons do not agree on one stiffness."
    tested = [run.trusted for run in result.runs if run.trusted is not None]
    some = step if len(tested) == 1 else f" in {tested.count(False)} of {len(tested)} realizations"
    if endings := {str(run.termination) for run in result.runs if run.converged is False}:
        return f"Not trusted{some}: the fit did not converge: {'; '.join(sorted(endings))}."
    return f"Not trusted{some}: the error bars cannot be believed. The warnings say why."


def _is_scaled_by_force(result: Result) -> bool:
    """Whether a specimen's stiffness has a scale that no given modulus sets."""
    given = is_about_k(result) or any(
        _MODULI & set(each) for each in result.config["material"]["known"] or ()
    )
    return result.has_specimen and has_scale(result.runs[0]) and not given
