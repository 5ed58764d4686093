"""Everything that defines a run. Each field's section is its table in a run file."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_kind, match_name, shown, within
from qkframework.base.parameters import Parameter, custom_field, from_table, parameter, read_keys, read_parameters
from qkframework.base.units import Quantity
from qkframework.contracts.level import Level
from qkframework.contracts.registry import Registry, default, registry
from qkframework.optics.settings import Optics, ProbePulse
from qkframework.physics.distributions import Distribution
from qkframework.physics.excitons import read_states
from qkframework.physics.pulses import LONGEST_TIME, Pulse
from qkframework.physics.well import QuantumWell

MOST_OUTPUT_TIMES = 10**6
_MOST_DEFAULT_TIMES = 20_000
MOST_PULSES = 1000
SECTIONS = {
    "conditions": ("magnetic_field", "temperature", "impurity_temperature"),
    "model": ("particle", "level", "interactions", "exciton_states", "hole_spin"),
    "numerics": ("cutoff", "tolerance", "grid_points", "time_step", "cutoff_shift"),
    "output": ("start", "stop", "step", "correlation_energies", "impurity_response", "variables"),
}
OPTICAL_TABLES: dict[str, type] = {"optics": Optics, "probe": ProbePulse}
KEYS = {name: f"{section}.{name}" for section, names in SECTIONS.items() for name in names}


def whole_key(key: str) -> str:
    """A dotted key in lower case, with the table that a keyword such as "magnetic_field.x" leaves out."""
    head, dot, rest = key.strip().casefold().partition(".")
    return KEYS.get(head, head) + dot + rest


def leaves(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, each with its dotted key."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _read_list(value: Any, key: str, example: str) -> list[Any]:
    if isinstance(value, str | Mapping) or not np.iterable(value):
        raise InputError(key, f"expected a list such as {example}, got {shown(value)}.")
    return list(value)


def _read_field(value: Any, key: str) -> Any:
    example = "['0 T', '0 T', '0.5 T'] for x, y and z"
    parts = _read_list(value, key, example)
    if len(parts) != 3:
        raise InputError(key, f"expected three components, as in {example}, got {len(parts)}.")
    component = Parameter(key, "T", minimum=-1000, maximum=1000)
    return Quantity(np.array([component.read(part).magnitude for part in parts]), "T")


def _read_well(value: QuantumWell) -> QuantumWell:
    return check_kind(value, QuantumWell, "well", "an object such as qk.QuantumWell(material, width='10 nm')")


def _read_extensions(value: Any) -> tuple[object, ...]:
    return tuple(_read_list(value, "extensions", "[plugin]"))


def _read_pulses(value: Any) -> tuple[Pulse, ...]:
    example = "qk.GaussianPulse(fwhm='100 fs')"
    pulses = _read_list(value, "pulses", f"[{example}]")
    if len(pulses) > MOST_PULSES:
        raise InputError("pulses", f"expected at most {MOST_PULSES} pulses, got {len(pulses)}.")
    return tuple(check_kind(pulse, Pulse, "pulses", f"an object such as {example}") for pulse in pulses)


def _optical_table(name: str) -> Any:
    """A field that takes its table's object, or the table as a dict."""

    def read(value: Any) -> Any:
        with within(name):
            kind = OPTICAL_TABLES[name]
            return value if value is None or isinstance(value, kind) else from_table(kind, value)

    return attrs.field(default=None, converter=read)


class DefaultInteractions(tuple[str, ...]):
    """Interactions that the user did not list. They are chosen anew for another well."""

    @classmethod
    def of(cls, well: QuantumWell, particle: str = "exciton") -> "DefaultInteractions":
        names = default("interactions" if particle == "exciton" else "electron-interactions")
        if any("alloy_fraction" in layer.material for layer in well.layers):
            names += default("alloy-interactions")
        return cls(names)


def _read_interactions(value: Any, key: str) -> tuple[Any, ...]:
    if isinstance(value, DefaultInteractions):
        return value
    return tuple(_read_list(value, key, "['first-plugin', 'second-plugin']"))


def _read_variables(value: Any, key: str) -> tuple[str, ...] | None:
    if value is None:
        return None
    if not (names := _read_list(value, key, "['population', 'electron_spin:z']")):
        raise InputError(key, "expected at least one variable. Remove the key to get them all.")
    return tuple(Parameter(key, kind=str).read(name).strip().removesuffix("_error") for name in names)


def _read_spread(value: Any) -> dict[str, Any]:
    example = '{"conditions.magnetic_field.x": "50 mT"}'
    check_kind(value, Mapping | None, "spread", f"dotted keys with standard deviations, as in {example}")
    return dict(leaves(value or {}))


def _time(doc: str) -> Any:
    return parameter("ps", None, doc, minimum=-LONGEST_TIME, maximum=LONGEST_TIME)


@attrs.frozen(kw_only=True, eq=False)
class Inputs:
    """The checked inputs. `Simulation` adds what can be done with them."""

    well: QuantumWell = attrs.field(converter=_read_well)
    pulses: Any = attrs.field(default=(), converter=_read_pulses)
    initial: Distribution | None = None
    optics: Any = _optical_table("optics")
    probe: Any = _optical_table("probe")
    spread: Any = attrs.field(default=None, converter=_read_spread)  # standard deviations, by dotted key

    magnetic_field: Any = custom_field(
        _read_field, lambda field: [f"{float(part)!r} T" for part in field.magnitude], ("0 T",) * 3
    )
    temperature: Any = parameter("K", "2 K", minimum=0, maximum=1e6)
    impurity_temperature: Any = parameter("K", None, "of the impurity spins; else temperature", minimum=0, maximum=1e6)

    particle: str = parameter(default="exciton", choices=("exciton", "electron"))
    level: str = parameter(default="quantum-kinetic", kind=str)
    interactions: Any = custom_field(_read_interactions, list, DefaultInteractions())
    exciton_states: Any = custom_field(read_states, list, ("1s",))
    hole_spin: str = parameter(default="pinned", choices=("pinned", "dynamic"))

    cutoff: Any = parameter("meV", "40 meV", "of the kinetic energy", positive=True, maximum=1e4)
    tolerance: float = parameter(default=1e-3, doc="of population and spins", minimum=1e-8, maximum=0.1)
    grid_points: int | None = parameter(default=None, doc="on each parabola", kind=int, minimum=2, maximum=10**5)
    time_step: Any = parameter("ps", None, "the longest step allowed", minimum=1e-5)
    cutoff_shift: bool = parameter(default=False, doc="add the shift from the states above the cutoff", kind=bool)

    start: Any = _time("of the output")
    stop: Any = _time("of the run")
    step: Any = parameter("ps", None, "between outputs", positive=True)
    correlation_energies: bool = parameter(default=False, doc="split them by interaction", kind=bool)
    impurity_response: bool = parameter(default=False, doc="add the beats of the impurity spins", kind=bool)
    variables: Any = custom_field(_read_variables, list, None, "compute only these")

    plugins: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)  # parameters, by plugin
    levels: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)  # options, by level
    extensions: Any = attrs.field(default=(), converter=_read_extensions)

    registry: Registry = attrs.field(init=False, repr=False)

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "registry", registry(self.extensions))
        object.__setattr__(self, "level", self.find_level(self.level, "level").name)
        object.__setattr__(self, "interactions", self._checked_interactions())
        for section in ("plugins", "levels"):
            object.__setattr__(self, section, self._checked_tables(section))
        if self.hole_spin == "dynamic" and self.well.hh_lh_splitting is None:
            raise InputError("well.hh_lh_splitting", "missing. Dynamic hole spins need it, as in '15 meV'.")
        if self.initial is not None:
            check_kind(
                self.initial, Distribution, "initial", "an object such as qk.ThermalExcitons(temperature='10 K')"
            )
            if self.pulses:
                raise InputError("initial", "an initial distribution takes the place of pulses. Give one of them.")
            if self.initial.state not in self.exciton_states:
                raise InputError("initial.state", f"{self.initial.state} is not in model.exciton_states. Add it.")

    def find_level(self, name: object, key: str) -> Level:
        return self.registry.find("qk_levels", name, key)[1]

    def declared(self, section: str, name: str) -> tuple[Parameter, ...]:
        """The parameters of one table of `plugins` or `levels`."""
        if section == "levels":
            return self.find_level(name, section).options
        return self.registry.plugin(name, section).declared

    def values(self, section: str, name: str) -> dict[str, Any]:
        """One table of `plugins` or `levels`, with its defaults filled in."""
        declared = self.declared(section, name)
        with within(f"{section}.{name}"):
            return read_parameters(getattr(self, section).get(name, {}), declared)

    def output_times(self, earliest: float, beat_frequency: float) -> Array:
        """In ps, from before `earliest` to exactly `stop`. The default step is round, and resolves the beats."""
        stop = self.stop.magnitude
        start = earliest if self.start is None else self.start.magnitude
        if start >= stop:
            raise InputError("output.start", f"expected a time before stop = {stop:g} ps, got {start:g} ps.")
        count = min(max(500, 8 * beat_frequency * (stop - start) / math.tau), _MOST_DEFAULT_TIMES)
        step = _round_step((stop - start) / count) if self.step is None else self.step.magnitude
        if (stop - start) / step > MOST_OUTPUT_TIMES:
            made = f"{(stop - start) / step:.3g} output times"
            raise InputError("output.step", f"{step:g} ps makes {made}; the limit is {MOST_OUTPUT_TIMES:,}.")
        if self.start is None:
            start = step * math.floor(start / step)
        before_stop = max(1, math.ceil((stop - start) / step - 1e-6))
        return np.append(np.round(start + step * np.arange(before_stop), 12), stop)

    def _checked_interactions(self) -> tuple[str, ...]:
        by_default = isinstance(self.interactions, DefaultInteractions)
        given = DefaultInteractions.of(self.well, self.particle) if by_default else self.interactions
        failed = [plugin.name for plugin in self.registry.plugins if plugin.failure]
        known = [*self.registry.interactions(), *failed]
        names = [match_name(name, known, "interactions", "interaction") for name in given]
        for name in names:
            if names.count(name) > 1:
                raise InputError("interactions", f"{name!r} is listed twice.")
        checked = tuple(self.registry.plugin(name, "interactions").name for name in names)
        return DefaultInteractions(checked) if by_default else checked

    def _checked_tables(self, section: str) -> dict[str, dict[str, Any]]:
        known = self.registry.offers("qk_levels") if section == "levels" else [p.name for p in self.registry.plugins]
        with within(section):
            tables = read_keys(getattr(self, section), known)
        for name, table in tables.items():
            declared = {entry.name: entry for entry in self.declared(section, name)}
            with within(f"{section}.{name}"):
                tables[name] = {key: declared[key].read(value) for key, value in read_keys(table, declared).items()}
        return tables


def _round_step(longest: float) -> float:
    decade = 10.0 ** math.floor(math.log10(longest))
    return max(factor * decade for factor in (1, 2, 5) if factor * decade <= longest * (1 + 1e-9))
