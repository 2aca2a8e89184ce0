"""A result's constants with their deviations: as a few lines, as HTML and as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.stiffness import NAMES
from torchdmol.summary.formatting import estimate, percent
from torchdmol.summary.samples import Constraint, sample_stiffness

if TYPE_CHECKING:
    import pandas

# The constants to show, each with its key in a result.
ISOTROPIC = {"E": "E1", "ν": "nu12"}
ORTHOTROPIC = {"E1": "E1", "E2": "E2", "G12": "G12", "ν12": "nu12", "axis 1 (°)": "angle_deg"}
_MOST_LINES = 3  # of constants, in a repr


@dataclass(frozen=True)
class Answer:
    """What is shown of P phases or regions.

    Attributes:
        found: The fit, forecast or stored run. Their common attributes have the same names.
        engineering, engineering_std: The engineering constants and their deviations, for each of the P.
        constraints: The class and known constants of each; empty if all are anisotropic and unknown.
        tips: The fracture parameters by name, where those are the answer since the stiffness was given.
    """

    title: str
    found: Any
    engineering: Sequence[Mapping[str, float | None]]
    engineering_std: Sequence[Mapping[str, float | None]]
    constraints: Sequence[Constraint]
    tips: Sequence[Mapping[str, Any]] = ()

    @property
    def names(self) -> Sequence[str]:
        """The name of each phase or region."""
        material = self.found.material
        count = len(material.stiffness)
        return material.names if isinstance(material, Materials) else [f"phase {k + 1}" for k in range(count)]

    @property
    def ratios(self) -> str | None:
        """What the moduli are ratios to, if the scale is unknown."""
        return f"ratios to a11 of {self.names[0]}" if getattr(self.found, "relative", False) else None

    def headline(self) -> str:
        """One line: the result's title, grade and trust, and any caveat to its numbers."""
        found, trusted = self.found, getattr(self.found, "trusted", None)
        bound = found.relative_bound
        facts = [
            found.grade or "not graded",
            trusted is not None and ("trusted" if trusted else "not trusted"),
            bound is not None and f"{'K' if self.tips else 'stiffness'} within {percent(bound)}",
            found.std is None and bound is None and not self.tips and "no error bars",
            found.identifiable is False and "not identifiable",
            self.ratios,
        ]
        return f"{self.title}: {', '.join(fact for fact in facts if fact)}"

    def constants(self) -> list[dict[str, str]]:
        """The engineering constants of each phase, as ``value ± std`` by label."""
        return [
            {
                label: "–"
                if (value := values[key]) is None
                else estimate(value, stds.get(key), key == "angle_deg")
                for label, key in (ISOTROPIC if _is_isotropic(*row) else ORTHOTROPIC).items()
            }
            for row, values, stds in zip(self._rows(), self.engineering, self.engineering_std, strict=True)
        ]

    def coefficients(self) -> list[dict[str, str]]:
        """The six coefficients of each phase, as ``value ± std`` by name."""
        return [
            {name: estimate(a, s, values[0]) for name, a, s in zip(NAMES, values, stds, strict=True)}
            for values, stds in self._rows()
        ]

    def text(self) -> str:
        """The result as plain text of at most six lines, for a repr."""
        rows = [*self._intensities(), *zip(self.names, self.constants(), strict=True)]
        lines = [f"{name}: {_listed(cells)}" for name, cells in rows[:_MOST_LINES]]
        if len(rows) > _MOST_LINES:
            lines.append(f"and {len(rows) - _MOST_LINES} more")
        if self.found.warnings:
            lines.append(f"{len(self.found.warnings)} warning(s)")
        return "\n  ".join([self.headline(), *lines]).replace("ν", "nu")  # which some consoles cannot print

    def html(self) -> str:
        """The headline, the tables and the warnings. All text is escaped."""
        names, material = self.names, self.found.material
        if isinstance(material, Material):
            edges = material.edges_deg
            names = [f"{name}, {edges[k]:.1f}° to {edges[k + 1]:.1f}°" for k, name in enumerate(names)]
        tables = map(_html_table, (self._intensities(), list(zip(names, self.constants(), strict=True))))
        warnings = "".join(f"<li>{escape(warning)}</li>" for warning in self.found.warnings)
        return (
            f"<p><b>{escape(self.headline())}</b></p>{''.join(tables)}{warnings and f'<ul>{warnings}</ul>'}"
        )

    def table(self, coefficients: bool) -> "pandas.DataFrame":
        """A row of engineering constants for each phase or region. ``coefficients`` adds a11 to a23."""
        import pandas

        found, rows = self.found, []
        edges = ("from_deg", "to_deg") if isinstance(found.material, Material) else ()
        for index, (six, six_stds) in enumerate(self._rows()):
            values, stds = dict(self.engineering[index]), dict(self.engineering_std[index])
            if coefficients:
                values.update(zip(NAMES, six, strict=True))
                stds.update(zip(NAMES, six_stds, strict=True))
            for edge, name in enumerate(edges, index):
                values[name] = found.material.edges_deg[edge]
                stds[name] = None if found.std is None else float(found.edge_std_deg[edge])
            columns = {"": values} if found.std is None else {"": values, "_std": stds}
            rows.append({name + end: each.get(name) for name in values for end, each in columns.items()})
        return pandas.DataFrame(rows, self.names, dtype=float).rename_axis(columns=self.ratios)

    def _rows(self) -> list[tuple[list[float], list[float]]]:
        """The coefficients of each phase, with their deviations or zeros."""
        stiffness, std = self.found.material.stiffness, self.found.std
        return list(zip(stiffness.tolist(), (0 * stiffness if std is None else std).tolist(), strict=True))

    def _intensities(self) -> list[tuple[str, dict[str, str]]]:
        return [
            (f"tip {number}", {key: estimate(tip[key], tip.get(f"{key}_std")) for key in ("K_I", "K_II")})
            for number, tip in enumerate(self.tips, 1)
        ]


class Summarised(Brief):
    """What every result offers, in memory or stored."""

    def _answer(self) -> Answer:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._answer().text()

    def _repr_html_(self) -> str | None:
        return self._answer().html()

    def table(self, *, coefficients: bool = False) -> "pandas.DataFrame":
        """A row for each phase or region: ``E1, E2, G12, nu12, angle_deg``, and a phase's edges.

        Each has its standard deviation beside it, as in ``E1_std``, unless there are no error bars. If the
        moduli are only ratios, ``columns.name`` says so.

        Args:
            coefficients: Add ``a11`` to ``a23``.
        """
        return self._answer().table(coefficients)

    def sample(self, count: int, seed: int = 0) -> Tensor:
        """Stiffnesses ``(count, P, 6)`` drawn from the covariance, for P phases or regions.

        Each is positive definite, stays in its symmetry class, and keeps the constants that were known.
        Where the errors are small, they have the result's mean and covariance.
        """
        answer = self._answer()
        found = answer.found
        if found.covariance is None:
            raise InputError(
                "This result has no covariance to draw from. Only the refinement of an inversion, or a plan, "
                "gives one: invert with refine.enabled=true."
            )
        stiffness = found.material.stiffness
        samples = sample_stiffness(stiffness, found.covariance, answer.constraints, found.plane, count, seed)
        return samples / samples[:, :1, :1] if answer.ratios else samples


def _is_isotropic(stiffness: Sequence[float], std: Sequence[float]) -> bool:
    """Whether the coefficients are isotropic, and were not free to be otherwise, as a plan's guess is."""
    (a11, a22, a33, a12, a13, a23), (s11, s22, _, _, s13, s23) = stiffness, std
    return all(
        abs(gap) < 1e-7 * a11 for gap in (a11 - a22, a11 - a12 - 2 * a33, a13, a23, s11 - s22, s13, s23)
    )


def _listed(cells: Mapping[str, str]) -> str:
    return ", ".join(f"{label} = {text}" for label, text in cells.items())


def _html_table(rows: Sequence[tuple[str, Mapping[str, str]]]) -> str:
    def line(tag: str, name: str, cells: Sequence[str]) -> str:
        return (
            f"<tr><th>{escape(name)}</th>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
        )

    labels = list(dict.fromkeys(label for _, cells in rows for label in cells))
    body = "".join(line("td", name, [cells.get(label, "") for label in labels]) for name, cells in rows)
    return body and f"<table><thead>{line('th', '', labels)}</thead><tbody>{body}</tbody></table>"
