"""What a fit found, and how it is shown."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import xarray as xr

from qkframework.analysis import search
from qkframework.analysis.curves import unit_of
from qkframework.analysis.knobs import SETUP
from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.base.units import Quantity, parse_unit
from qkframework.files.reports import Report
from qkframework.running.simulation import Simulation


@attrs.frozen(eq=False)
class FittedTrace:
    """One measured curve, and what belongs to it."""

    simulation: Simulation  # with the fitted values
    trace: xr.DataArray
    curve: xr.DataArray  # the fitted signal, on dense points
    residuals: xr.DataArray
    quoted: Mapping[str, Any]  # x_eff, T_eff, g_eff and T2*, where they have a meaning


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
    described: bool  # whether the search converged, and left residuals that are only noise
    problems: tuple[str, ...]
    parts: dict[str, FittedTrace]

    @classmethod
    def of(
        cls,
        found: Mapping[str, float],
        units: Mapping[str, str],
        errors: Mapping[str, float],
        correlation: Array,
        parts: dict[str, FittedTrace],
        *,
        converged: bool,
        misfits: Sequence[str],
        remarks: Sequence[str] = (),
    ) -> "Fit":
        """`errors` has the adjusted ones of the values `found`. `misfits` make a fit fail, and `remarks` do not."""
        failures = [*misfits] if converged else [*misfits, "the search did not converge. Start from other values."]
        names = list(errors)
        open_values = search.open_values(names, found, np.array(list(errors.values())), correlation)
        return cls(
            values=_with_units(found, units),
            uncertainties=_with_units(errors, units),
            correlation=xr.DataArray(correlation, {"first": names, "second": names}),
            described=not failures,
            problems=(*failures, *open_values, *remarks),
            parts=parts,
        )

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
        rows, signal = [], unit_of(self.trace)
        for name, value in self.values.items():
            number, error = (Quantity(item).magnitude for item in (value, self.uncertainties.get(name, np.nan)))
            digits = 2 + int(np.log10(abs(number) / error)) if 0 < error < abs(number) else 0
            unit = _unit(value) or (signal if name.startswith(SETUP) else "")
            rows.append((name, f"{number:.{max(digits, 5)}g}", _spread(error), unit))
        quoted = [
            (f"{name} {label}".strip(), f"{Quantity(value).magnitude:.4g}", _unit(value))
            for label, part in self.parts.items()
            for name, value in part.quoted.items()
        ]
        residuals = np.concatenate([part.residuals.values for part in self.parts.values()])
        rms = f"{np.sqrt(np.mean(residuals**2)):.2g} {signal}".strip()
        verdict = "The fit describes the trace" if self.described else "The fit does NOT describe the trace"
        sections: dict[str, Any] = {"Parameters": rows, "Derived from them": quoted}
        sections["Problems"] = [(text,) for text in self.problems]
        return Report(f"{verdict}: {len(residuals)} points, rms residual {rms}", sections)


def _with_units(numbers: Mapping[str, float], units: Mapping[str, str]) -> dict[str, Any]:
    return {
        name: Quantity(float(number), parse_unit(units[name])) if units.get(name) else float(number)
        for name, number in numbers.items()
    }


def _unit(value: Any) -> str:
    return f"{value.units:~C}".replace("**", "^") if isinstance(value, Quantity) else ""


def _spread(error: float) -> str:
    if np.isnan(error):
        return "fixed"
    return "undetermined" if np.isinf(error) else f"± {error:.2g}"
