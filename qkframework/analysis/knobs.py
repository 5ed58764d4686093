"""The numbers among a simulation's inputs, as a fit turns them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name
from qkframework.base.units import is_unit_of
from qkframework.running import runfile
from qkframework.running.simulation import Simulation

SETUP = ("amplitude", "time_zero", "offset")  # what any experiment adds to the simulation
_NOT_OF_THE_SAMPLE = ("model", "numerics", "output", "levels")  # tables of a run file


@attrs.frozen
class Knob:
    """A number among a simulation's inputs."""

    key: str
    value: float
    unit: str

    @classmethod
    def of(cls, simulation: Simulation, name: str) -> "Knob":
        """By its dotted key, or by an end of that key which no other shares, such as "width"."""
        document = runfile.to_document(simulation)
        for layer in simulation.well.layers:
            material = layer.material
            values = {key: material.declared[key].write(value) for key, value in material.items()}
            document[layer.name] = values | {"mn_fraction": material.mn_fraction}
        tables = {key: table for key, table in document.items() if key not in _NOT_OF_THE_SAMPLE}
        knobs = {knob.key: knob for knob in _knobs(tables, "")}
        ending = "." + str(name).casefold().removeprefix("pulses.")
        found = [key for key in knobs if f".{key}".casefold().endswith(ending)]
        if len(found) > 1:
            raise InputError("parameters", f"{name!r} could be {' or '.join(found)}. Write the whole key.")
        names = {key if "." in str(name) else key.rpartition(".")[2]: key for key in (*knobs, *SETUP)}
        return knobs[found[0] if found else names[match_name(name, names, "parameters", "numerical input")]]

    @property
    def is_duration(self) -> bool:
        return self.value > 0 and is_unit_of(self.unit, "ps") and not self.key.endswith(("center", "delay"))

    def estimate(self, value: float, slopes: Array) -> Estimate:
        return Estimate(self.key, value, self.unit, slopes, may_vanish=self.key.endswith(("detuning", "center")))

    def text(self, value: float) -> Any:
        return f"{float(value)!r} {self.unit}" if self.unit else float(value)


def _knobs(entry: Any, key: str) -> Iterator[Knob]:
    if isinstance(entry, list):
        names = "xyz" if key.endswith("field") else map(str, range(len(entry)))
        entry = dict(zip(names, entry, strict=False))
    if isinstance(entry, Mapping):
        for name, inner in entry.items():
            yield from _knobs(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(entry, float):
        yield Knob(key, entry, "")
    elif isinstance(entry, str) and " " in entry and entry[0] in "-0123456789":
        number, unit = entry.split(" ", 1)
        try:
            yield Knob(key, float(number), unit)
        except ValueError:  # text that only opens like a quantity
            return


def with_guesses(simulation: Simulation, guesses: Mapping[str, Any]) -> tuple[Simulation, list[Knob]]:
    """The simulation at the first guesses, and a knob for each. A guess of None stands for the simulation's value."""
    # A whole key with a guess may be one that the simulation does not have yet, such as a dephasing time.
    whole = {key: guess for key, guess in guesses.items() if guess is not None and _is_new(simulation, key)}
    simulation = simulation.replace(whole)
    keys = [Knob.of(simulation, name).key for name in guesses]
    if len(set(keys)) < len(keys):
        raise InputError("parameters", f"{max(keys, key=keys.count)} is listed twice.")
    simulation = simulation.replace({k: v for k, v in zip(keys, guesses.values(), strict=True) if v is not None})
    return simulation, [Knob.of(simulation, key) for key in keys]


def _is_new(simulation: Simulation, key: str) -> bool:
    table, _, name = str(key).partition(".")
    return any(table == layer.name and name not in layer.material for layer in simulation.well.layers)


def as_guesses(parameters: Any) -> dict[str, Any]:
    if isinstance(parameters, Mapping):
        return dict(parameters)
    return dict.fromkeys([parameters] if isinstance(parameters, str) else parameters)


def turned(simulation: Simulation, knobs: Sequence[Knob], values: Array) -> Simulation:
    return simulation.replace({knob.key: knob.text(value) for knob, value in zip(knobs, values, strict=True)})
