"""Asks the plugins for their blocks, and sums them into a Problem."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import attrs
import numpy as np

from qkframework.base.constants import BOLTZMANN, Array
from qkframework.base.errors import InputError, PluginError, shown, warn
from qkframework.base.units import Quantity
from qkframework.contracts import blocks
from qkframework.contracts.blocks.coupling import Coupling
from qkframework.contracts.blocks.disorder import RandomPotential
from qkframework.contracts.blocks.drive import Light
from qkframework.contracts.blocks.hamiltonians import CarrierEnergy, ImpurityEnergy
from qkframework.contracts.blocks.term import convert
from qkframework.contracts.blocks.time_dependent import Modulation
from qkframework.contracts.context import Context, Recorded
from qkframework.contracts.disorder import Impurities, mean_field, nonmagnetic_shift
from qkframework.contracts.history import Choices
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import check_output_names
from qkframework.physics.excitons import Excitons
from qkframework.physics.free_electrons import FreeElectrons
from qkframework.physics.materials import cation_density
from qkframework.physics.spins import Spins
from qkframework.physics.well import Layer
from qkframework.running import usage
from qkframework.running.confinement import check_confinement
from qkframework.running.electrons import check_fermi_gas, check_particle
from qkframework.running.excitation import excitation
from qkframework.running.inputs import Inputs

CORE = "(core)"
T = TypeVar("T")


def assemble(inputs: Inputs, choices: Choices | None = None) -> tuple[Problem, list[str]]:
    """The problem, and the dotted keys of the inputs that nothing read. `choices` are a checkpoint's."""
    if inputs.stop is None:
        raise InputError("output.stop", "missing. Say how long to run, as in '30 ps'.")
    if inputs.spread:
        remedy = "Remove the table, or call simulation.replace(spread=None), to get it at the means."
        raise InputError("spread", f"this calculation takes one value of each input. {remedy}")
    check_particle(inputs)
    choices, has_hole = choices or Choices(), inputs.particle == "exciton"
    read: set[str] = set()
    materials = [Recorded(layer.material, f"{layer.name}.", read) for layer in inputs.well.layers]
    material = materials[0]
    shared = {
        "conditions.magnetic_field": inputs.magnetic_field,
        "conditions.temperature": inputs.temperature,
        "conditions.impurity_temperature": inputs.impurity_temperature,
        "pulses": inputs.pulses,
    }
    pairing = any(layer.material.pairing for layer in inputs.well.layers)
    spins = Spins(inputs.hole_spin == "dynamic", material["impurity_spin"], pairing, has_hole)
    excitons = (Excitons if has_hole else FreeElectrons)(inputs.well, inputs.exciton_states)
    read |= usage.keys_of_the_structure(inputs.well, has_hole)
    context = Context(spins, excitons, material, {}, Recorded(shared, "", read), *materials[1:])
    named = _collect(inputs, context, read)

    terms = [convert(plugin, block, spins) for plugin, block in named]

    def of_kind(kind: type[T]) -> tuple[T, ...]:
        return tuple(term for term in terms if isinstance(term, kind))

    carrier = sum((term.matrix for term in of_kind(CarrierEnergy)), 0j * spins.identity)
    impurity = sum((term.matrix for term in of_kind(ImpurityEnergy)), 0j * spins.impurity_identity)
    products = tuple(product for term in of_kind(Coupling) for product in term.products)
    lights = list(of_kind(Light))

    layers = [
        _impurities(layer, values, impurity, context)
        for layer, values in zip(inputs.well.layers, materials, strict=True)
    ]
    carrier += mean_field(products, layers, spins.size)

    # The absolute energy of the zero of H. The gaps already hold the nonmagnetic part of the mean field.
    origin = None
    if inputs.optics or any(light.photon_energy is not None or light.absorbed_fluence is not None for light in lights):
        origin = context.line_energy.m_as("meV") - nonmagnetic_shift(products, layers)
    elif has_hole and "band_gap" in material:  # for the result's information only, so the gap does not count as used
        origin = excitons.line_energy().m_as("meV") - nonmagnetic_shift(products, layers)
    initial = inputs.initial and inputs.initial.settled(excitons.dispersion, lambda: context.temperature)
    frame_energy, density, lights = excitation(inputs, initial, spins, carrier, lights, origin)
    start = _start(inputs, lights)
    _check_times(inputs, start)

    tilts = inputs.impurity_response or inputs.probe is not None
    problem = Problem(
        spins=spins,
        excitons=excitons,
        blocks=tuple(named),
        converted=(*terms, *lights),
        interactions=inputs.interactions,
        width=inputs.well.width.magnitude,
        impurity_density=layers[0].density,
        temperature=layers[0].temperature,
        lattice_temperature=inputs.temperature.magnitude,
        hamiltonian=carrier - frame_energy * spins.identity,
        impurity_hamiltonian=impurity,
        impurity_state=layers[0].state,
        products=products,
        lights=tuple(lights),
        initial=initial,
        density=density,
        frame_energy=frame_energy,
        start=start,
        stop=inputs.stop.magnitude,
        cutoff=inputs.cutoff.magnitude,
        tolerance=inputs.tolerance,
        grid_points=inputs.grid_points,
        time_step=None if inputs.time_step is None else inputs.time_step.magnitude,
        split_correlation_energy=inputs.correlation_energies,
        options=inputs.values("levels", inputs.level),
        layers=tuple(layers),
        potentials=of_kind(RandomPotential),
        modulations=of_kind(Modulation),
        impurity_response=tilts,
        impurity_dephasing_times=_dephasing_times(materials, choices) if tilts else (),
        photon_energy=None if origin is None else origin + frame_energy,
        wanted=None if inputs.variables is None else frozenset(inputs.variables),
        choices=choices,
    )
    if inputs.cutoff_shift:  # last, since detunings count from the line without it
        problem = attrs.evolve(problem, hamiltonian=problem.hamiltonian + problem.cutoff_shift(), is_shifted=True)
    if any(term.feels_temperature for term in terms):
        read.add("conditions.temperature")
    check_fermi_gas(problem)
    usage.check_plausible(inputs)
    check_output_names(problem)
    check_confinement(problem)
    usage.check_material_values(inputs.well, read)
    return problem, usage.unused_keys(inputs, read)


def _collect(inputs: Inputs, context: Context, read: set[str]) -> list[tuple[str, blocks.Block]]:
    """In the order of the plugins' names, so that the order in a run file cannot change a sum."""
    named: list[tuple[str, blocks.Block]] = []
    if context.spins.light_holes:
        read.add("well.hh_lh_splitting")
        light_holes = context.spins.identity - context.spins.heavy
        named.append((CORE, blocks.CarrierHamiltonian(inputs.well.hh_lh_splitting * light_holes)))
    for name in sorted(inputs.interactions):
        own = attrs.evolve(context, parameters=Recorded(inputs.values("plugins", name), f"plugins.{name}.", read))
        for block in inputs.registry.plugin(name, "model.interactions").call("qk_blocks", context=own):
            if not isinstance(block, blocks.Block):
                raise PluginError(f"plugin {name!r}: qk_blocks must give a list of blocks, got {shown(block)}.")
            named.append((name, block))
    return named


def _impurities(layer: Layer, material: Mapping[str, Any], hamiltonian: Array, context: Context) -> Impurities:
    """A layer's impurities in their thermal state. `material` is the layer's, and notes what is read from it."""
    size = round(2 * context.spins.impurity_spin + 1)
    energies, vectors = np.linalg.eigh(hamiltonian[:size, :size])
    free_share = _free_share(layer, material, context) if layer.material.pairing else 1.0
    temperature = np.inf
    if hamiltonian.any():
        extra = material["pairing_temperature"] if layer.material.pairing else Quantity(0, "K")
        temperature = (context.impurity_temperature + extra).magnitude
    # The floor keeps a degenerate ground state evenly filled at zero temperature.
    occupations = np.exp(-(energies - energies[0]) / max(BOLTZMANN * temperature, 1e-9))
    state = (1 - free_share) * context.spins.impurity_identity.astype(complex)
    state[:size, :size] = free_share * (vectors * occupations / occupations.sum()) @ vectors.conj().T
    density = layer.material.mn_fraction * cation_density(material).m_as("nm^-3")
    return Impurities(layer.name, density, temperature, state, layer.shares, layer.overlaps)


def _free_share(layer: Layer, material: Mapping[str, Any], context: Context) -> float:
    share, x = material["effective_spin"] / context.spins.impurity_spin, layer.material.mn_fraction
    if not 0 <= share <= 1:
        expected = f"between 0 and the impurity spin, got {material['effective_spin']:.3g} at mn_fraction = {x:g}"
        raise InputError(f"{layer.name}.effective_spin", f"expected a value {expected}. Set it, or turn pairing off.")
    return share


def _dephasing_times(materials: Sequence[Mapping[str, Any]], choices: Choices) -> tuple[float, ...]:
    """T2 in each layer. Barriers that have none of their own take the well's."""
    times = [material.get("impurity_dephasing_time") for material in materials]
    if times[0] is not None and times[-1] is None and materials[-1]["mn_fraction"]:
        if choices.barriers_inherit_dephasing:
            times[-1] = times[0]
        else:
            warn("checkpoint: the impurities in its barriers never dephase, which is wrong. Start over.")
    return tuple(np.inf if time is None else time.magnitude for time in times)


def _start(inputs: Inputs, lights: list[Light]) -> float:
    """The time at which the dynamics begin."""
    starts = [light.start for light in lights]
    if inputs.initial:
        starts.append(0.0)
    return min(starts or [pulse.center.magnitude + pulse.window()[0] for pulse in inputs.pulses])


def _check_times(inputs: Inputs, start: float) -> None:
    if inputs.stop.magnitude <= start:
        raise InputError(
            "output.stop", f"expected a time after the dynamics begin at {start:.4g} ps, got {inputs.stop:~g}."
        )
    if inputs.initial and inputs.start is not None and inputs.start.magnitude < 0:
        raise InputError("output.start", f"an initial distribution begins at 0 ps, got {inputs.start:~g}.")
    for number, pulse in enumerate(inputs.pulses):
        if pulse.center.magnitude + pulse.window()[0] >= inputs.stop.magnitude:
            message = "it begins after output.stop, yet counts in the density that results are divided by."
            warn(f"pulses.{number}: {message}")
