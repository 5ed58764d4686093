"""The numbers among a simulation's inputs, as a fit turns them."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from qkframework.analysis.verdict import Estimate
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name
from qkframework.base.units import is_unit_of
from qkframework.running.simulation import Simulation
from qkframework.running.spread.widths import numbers_in

SETUP = ("amplitude", "time_zero", "offset")  # what any experiment adds to the simulation
_SPREAD = "spread."  # opens the key of a width


@attrs.frozen
class Knob:
    """A number among a simulation's inputs."""

    key: str
    value: float
    unit: str

    @classmethod
    def of(cls, simulation: Simulation, name: str) -> "Knob":
        """By its dotted key, or by an end of that key which no other shares, such as "width"."""
        knobs = {key: cls(key, *number) for key, number in numbers_in(simulation).items()}
        if str(name).startswith(_SPREAD):
            if not simulation.spread:
                raise InputError("parameters", f"{name}: the simulation has no spread. Give a first guess.")
            written = {_SPREAD + key: str(width).partition(" ") for key, width in simulation.spread.items()}
            knobs = {key: cls(key, float(number), unit) for key, (number, _, unit) in written.items()}
        ending = "." + str(name).casefold().removeprefix("pulses.").removeprefix(_SPREAD)
        found = [key for key in knobs if f".{key}".casefold().endswith(ending)]
        if len(found) > 1:
            raise InputError("parameters", f"{name!r} could be {' or '.join(found)}. Write the whole key.")
        names = {key if "." in str(name) else key.rpartition(".")[2]: key for key in (*knobs, *SETUP)}
        return knobs[found[0] if found else names[match_name(name, names, "parameters", "numerical input")]]

    @property
    def moves_by_factors(self) -> bool:
        """As a decay time or a width does, which a search must keep positive."""
        is_duration = is_unit_of(self.unit, "ps") and not self.key.endswith(("center", "delay"))
        return self.value > 0 and (is_duration or self.key.startswith(_SPREAD))

    @property
    def size(self) -> float:
        """What counts as a large change of a colour. It is zero for all else, where the value itself tells."""
        if self.key.endswith(("photon_energy", "band_gap", "wavelength")):
            return self.value / 200
        return 0.0

    def estimate(self, value: float, slopes: Array) -> Estimate:
        return Estimate(self.key, value, self.unit, slopes, may_vanish=self.key.endswith(("detuning", "center")))

    def text(self, value: float) -> Any:
        return f"{float(value)!r} {self.unit}" if self.unit else float(value)


def with_guesses(simulation: Simulation, guesses: Mapping[str, Any]) -> tuple[Simulation, list[Knob]]:
    """The simulation at the first guesses, and a knob for each. A guess of None stands for the simulation's value."""
    # A whole key with a guess may be one that the simulation does not have yet, such as a dephasing time.
    whole = {key: guess for key, guess in guesses.items() if guess is not None and _is_new(simulation, key)}
    simulation = simulation.replace(whole)
    keys = [Knob.of(simulation, name).key for name in guesses]
    if len(set(keys)) < len(keys):
        raise InputError("parameters", f"{max(keys, key=keys.count)} is listed twice.")
    simulation = simulation.replace({k: v for k, v in zip(keys, guesses.values(), strict=True) if v is not None})
    knobs = [Knob.of(simulation, key) for key in keys]
    if flat := [knob.key for knob in knobs if knob.key.startswith(_SPREAD) and not knob.value]:
        raise InputError("parameters", f"no search can start from a width of zero. Give {flat[0]} a first guess.")
    return simulation, knobs


def _is_new(simulation: Simulation, key: str) -> bool:
    table, _, name = str(key).partition(".")
    if str(key).startswith(_SPREAD):
        return not any(f".{known}".endswith(f".{name}") for known in simulation.spread)
    tables = [*(layer.name for layer in simulation.well.layers), "plugins", "probe"]
    return table in tables and key not in numbers_in(simulation)


def as_guesses(parameters: Any) -> dict[str, Any]:
    if isinstance(parameters, Mapping):
        return dict(parameters)
    return dict.fromkeys([parameters] if isinstance(parameters, str) else parameters)


def turned(simulation: Simulation, knobs: Sequence[Knob], values: Array) -> Simulation:
    return simulation.replace({knob.key: knob.text(value) for knob, value in zip(knobs, values, strict=True)})
