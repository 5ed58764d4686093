"""Puts the tables [optics] and [probe] into the terms of the package `optics`."""

from collections.abc import Sequence
from typing import Any

import attrs

from qkframework.base.errors import InputError, without_warnings
from qkframework.contracts.blocks import Loss, TimeDependentHamiltonian
from qkframework.contracts.level import Equations, Level
from qkframework.contracts.problem import Problem
from qkframework.optics.probed import Probed
from qkframework.optics.sheet import DETECTORS, Sheet
from qkframework.optics.unpumped import Unpumped
from qkframework.physics.pulse_shapes import GaussianPulse
from qkframework.running.assembly import assemble
from qkframework.running.inputs import Inputs

_SHARED = ("refractive_index", "lifetime")  # a plugin that has both of these parameters is the radiative decay
# A level without a coherence takes the line's shape from the one that has the same random fields.
_LINE_SHAPE_FROM = {"localized": "sampled"}


def with_probe(inputs: Inputs, problem: Problem, level: Level) -> Equations:
    sheet = sheet_of(inputs)
    if not problem.wants(*DETECTORS):
        return level.assemble(problem)
    with without_warnings():  # the pump's problem has given them
        well = circular_lines(attrs.evolve(inputs, grid_points=None))
    return Probed(problem, level, well, sheet, inputs.probe)


def sheet_of(inputs: Inputs) -> Sheet:
    if inputs.optics is None:
        raise InputError("optics", "missing. Give this table, with refractive_index, lifetime, cap and broadening.")
    values = {}
    for name in _SHARED:
        given = {f"plugins.{plugin}": table[name] for plugin, table in _radiative_plugins(inputs).items()}
        given = {key: value for key, value in (given | {"optics": getattr(inputs.optics, name)}).items() if value}
        if not given:
            raise InputError(f"optics.{name}", "missing. Give it here, or to a plugin for radiative decay that is on.")
        (source, first), *others = given.items()
        for _, value in others:
            if value != first:
                raise InputError(f"optics.{name}", f"{value} differs from {source}.{name} = {first}. Remove one.")
        values[name] = first
    return Sheet(values["refractive_index"], values["lifetime"].m_as("ps"), inputs.optics.cap.magnitude)


def circular_lines(inputs: Inputs) -> Unpumped:
    """For σ+ and σ-. Radiative losses are left out, as the sheet holds them, and so are terms that depend on time."""
    problem, level = instantly_lit(inputs, ["sigma+", "sigma-"])
    radiative = _radiative_plugins(inputs)
    kept = [
        (plugin, block)
        for plugin, block in problem.without(TimeDependentHamiltonian).blocks
        if not (isinstance(block, Loss) and (block.radiative or plugin in radiative))
    ]
    problem = attrs.evolve(problem, blocks=tuple(kept), modulations=())
    return Unpumped.of(problem, level, inputs.optics.broadening.magnitude)


def instantly_lit(inputs: Inputs, polarizations: Sequence[Any], center: float = 0.0) -> tuple[Problem, Level]:
    """With a faint and instant pulse in each polarisation in place of the pump, and the level for the line's shape."""
    if inputs.particle != "exciton":
        raise InputError("model.particle", "free electrons have no line for light to see. Set it to 'exciton'.")
    level = inputs.find_level(_LINE_SHAPE_FROM.get(inputs.level, inputs.level), "model.level")
    options = inputs.levels.get(inputs.level, {})
    lit = attrs.evolve(
        inputs,
        pulses=[
            GaussianPulse(field_fwhm="1 fs", polarization=polarization, center=f"{center} ps", density="1e6 cm^-2")
            for polarization in polarizations
        ],
        initial=None,
        probe=None,
        level=level.name,
        levels={level.name: options if level.name == inputs.level else {"seed": options.get("seed", 0)}},
        start=None,
        stop=f"{center + 1} ps",
        impurity_response=False,
        correlation_energies=False,
        variables=["coherence_real", "coherence_imag"],
    )
    with without_warnings("model.interactions: none of them couples"):  # an error follows
        problem = assemble(lit)[0]
    if not problem.lights:
        raise InputError("model.interactions", "none of them couples to light, so light sees nothing.")
    if "1s" not in problem.excitons.names:
        raise InputError("model.exciton_states", "expected 1s among them, since detunings count from its line.")
    instant = tuple(light for light in problem.lights if light.stop - light.start < 0.01)
    if len(instant) != len(polarizations):
        raise InputError("model.interactions", "expected exactly one of them to turn each pulse into light.")
    return attrs.evolve(problem, lights=instant), level


def _radiative_plugins(inputs: Inputs) -> dict[str, dict[str, Any]]:
    tables = {name: inputs.values("plugins", name) for name in inputs.interactions}
    return {name: table for name, table in tables.items() if set(_SHARED) <= set(table)}
