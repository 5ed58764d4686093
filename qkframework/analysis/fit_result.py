"""What a fit found, and how it is shown."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis import verdict
from qkframework.analysis.curves import unit_of
from qkframework.analysis.verdict import APPROXIMATE, FAILED, GOOD, GRADES, Estimate, Measured
from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.base.units import Quantity, parse_unit
from qkframework.files.reports import Report
from qkframework.running.simulation import Simulation

_HEADLINES = {
    GOOD: "The fit describes the trace",
    APPROXIMATE: "The fit is approximate, as it leaves more than noise",
    FAILED: "The fit does NOT describe the trace",
}
_IN_THE_SIGNALS_UNIT = ("offset", "background", "artefact")
_JUDGED_ALONE = 30  # points; shorter curves show a pattern only together


@attrs.frozen(eq=False)
class FittedTrace:
    """One measured curve, and what belongs to it."""

    simulation: Any  # with the fitted values; None for a fit without a model
    trace: xr.DataArray  # over any one axis. Its coordinate `error`, if it has one, weights the points
    curve: xr.DataArray  # the fitted signal, on dense points
    residuals: xr.DataArray
    quoted: Mapping[str, Any] = attrs.field(factory=dict)  # x_eff, T_eff, g_eff and T2*, where they have a meaning

    @property
    def order(self) -> Array:
        """The points along their axis, since a table need not be sorted."""
        return np.argsort(self.trace[self.trace.dims[0]].values, kind="stable")

    @property
    def weights(self) -> Array:
        return 1 / self.trace["error"].values if "error" in self.trace.coords else np.ones(len(self.trace))


@attrs.frozen(eq=False, repr=False)
class Fit:
    """Values and their standard uncertainties go by dotted key, as quantities or numbers.

    An uncertainty is infinite where the data leave the value open. `problems` lists every reason for doubt.
    `parts` holds each measured curve by its label. `simulation`, `trace`, `curve`, `residuals` and `quoted` are those
    of the first.
    """

    values: dict[str, Any]
    uncertainties: dict[str, Any]
    correlation: xr.DataArray
    verdict: str  # "good" if only noise is left, "approximate" if a small pattern is, and else "failed"
    problems: tuple[str, ...]
    parts: dict[str, FittedTrace]

    @classmethod
    def of(
        cls,
        estimates: Sequence[Estimate],
        parts: dict[str, FittedTrace],
        *,
        converged: bool,
        advice: str,
        failures: Sequence[str] = (),
        remarks: Sequence[str] = (),
    ) -> "Fit":
        """Finds the uncertainties and the verdict. The slopes of the `estimates` run over the points of all `parts`.

        `advice` says what to try if more than noise is left. `failures` make the fit fail, and `remarks` do not.
        """
        adjusted = [estimate for estimate in estimates if estimate.slopes is not None]
        edges = np.cumsum([0, *(len(part.trace) for part in parts.values())])
        rows = np.reshape(np.array([estimate.slopes for estimate in adjusted]), (len(adjusted), edges[-1]))
        slopes = {
            label: rows[:, start + part.order] for start, (label, part) in zip(edges, parts.items(), strict=False)
        }
        is_long = np.diff(edges).min() >= _JUDGED_ALONE
        groups = {label: [label] for label in parts} if is_long else {"": list(parts)}
        share = len(adjusted) // len(groups)

        findings, weighted, explains = [(FAILED, text) for text in failures], [], False
        for heading, labels in groups.items():
            measured = _measured([parts[label] for label in labels])
            grade, reason = measured.misfit()
            if reason:
                findings.append((grade, f"{heading} {reason} {advice}".strip()))
            explains |= not measured.explains_nothing(share)
            weighted.append(measured.weighted([slopes[label] for label in labels], share))
        if not explains:
            findings = [(FAILED, f"the curve does not describe the trace: it explains nothing of it. {advice}")]
            remarks = ()
        elif not converged:
            findings.append((FAILED, "the search did not converge. Start from other values."))

        errors, correlation = verdict.uncertainties(*map(np.hstack, zip(*weighted, strict=True)))
        names = [estimate.name for estimate in adjusted]
        return cls(
            values={estimate.name: _with_unit(estimate.value, estimate) for estimate in estimates},
            uncertainties={own.name: _with_unit(error, own) for own, error in zip(adjusted, errors, strict=True)},
            correlation=xr.DataArray(correlation, {"first": names, "second": names}),
            verdict=max((grade for grade, _ in findings), key=GRADES.index, default=GOOD),
            problems=(*(text for _, text in findings), *verdict.open_values(adjusted, errors, correlation), *remarks),
            parts=parts,
        )

    @property
    def described(self) -> bool:
        """Whether the search converged, and left residuals that are only noise."""
        return self.verdict == GOOD

    def __attrs_post_init__(self) -> None:
        for problem in self.problems:
            warn(f"fit: {problem}")

    @property
    def simulation(self) -> Simulation:
        return self._first.simulation

    @property
    def trace(self) -> xr.DataArray:
        return self._first.trace

    @property
    def curve(self) -> xr.DataArray:
        return self._first.curve

    @property
    def residuals(self) -> xr.DataArray:
        return self._first.residuals

    @property
    def quoted(self) -> Mapping[str, Any]:
        return self._first.quoted

    @property
    def _first(self) -> FittedTrace:
        return next(iter(self.parts.values()))

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> Report:
        rows, units = [], {label: unit_of(part.trace) for label, part in self.parts.items()}
        for name, value in self.values.items():
            number, error = (Quantity(item).magnitude for item in (value, self.uncertainties.get(name, np.nan)))
            signal = next((unit for label, unit in units.items() if name.endswith(label)), unit_of(self.trace))
            unit = _unit(value) or (signal if name.startswith(_IN_THE_SIGNALS_UNIT) else "")
            rows.append((name, *written(number, error), unit))
        are_several = sum(bool(part.quoted) for part in self.parts.values()) > 1
        quoted = [
            (f"{name} {label}" if are_several else name, f"{Quantity(value).magnitude:.4g}", _unit(value))
            for label, part in self.parts.items()
            for name, value in part.quoted.items()
        ]
        residuals = {
            unit: np.concatenate([self.parts[label].residuals.values for label in units if units[label] == unit])
            for unit in units.values()
        }
        sections: dict[str, Any] = {"Parameters": rows, "Derived from them": quoted}
        sections["Problems"] = [(text,) for text in self.problems]
        return Report(headline(self.verdict, residuals), sections)


def _measured(parts: Sequence[FittedTrace]) -> Measured:
    return Measured(
        [part.trace.values[part.order] for part in parts],
        [part.residuals.values[part.order] for part in parts],
        [part.weights[part.order] for part in parts],
        errors_known=all("error" in part.trace.coords for part in parts),
    )


def _with_unit(number: float, estimate: Estimate) -> Any:
    return Quantity(float(number), parse_unit(estimate.unit)) if estimate.unit else float(number)


def _unit(value: Any) -> str:
    return f"{value.units:~C}".replace("**", "^") if isinstance(value, Quantity) else ""


def headline(grade: str, residuals: Mapping[str, Array]) -> str:
    """`residuals` go by their unit."""
    rms = " and ".join(f"{np.sqrt(np.mean(own**2)):.2g} {unit}".strip() for unit, own in residuals.items())
    return f"{_HEADLINES[grade]}: {sum(map(len, residuals.values()))} points, rms residual {rms}"


def written(number: float, error: float) -> tuple[str, str]:
    """A value with the digits that its uncertainty warrants, and that uncertainty. NaN stands for a fixed value."""
    digits = 2 + int(np.log10(abs(number) / error)) if 0 < error < abs(number) else 0
    spread = "fixed" if np.isnan(error) else "undetermined" if np.isinf(error) else f"± {error:.2g}"
    return f"{number:.{max(digits, 5)}g}", spread


def dense_axis(axis: xr.DataArray) -> xr.Variable:
    """Points to draw a curve on: those of the measurement, and enough between them."""
    measured = np.unique(axis.values)
    steps = len(measured) - 1
    between = np.interp(np.linspace(0, steps, 4 * steps + 1), np.arange(steps + 1), measured)
    return xr.Variable(axis.dims, np.union1d(between, np.linspace(measured[0], measured[-1], 2000)), axis.attrs)
