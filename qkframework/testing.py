"""The checks that the built-in plugins pass, for the tests of any other.

A block that the framework refuses raises PluginError. A run that gives wrong numbers raises AssertionError.
"""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from qkframework.base.errors import match_name, without_warnings
from qkframework.contracts.grid import quadrature
from qkframework.contracts.registry import name_of, registry
from qkframework.physics.nodes import Nodes
from qkframework.physics.pulse_shapes import GaussianPulse
from qkframework.physics.pulses import Elliptical
from qkframework.physics.well import QuantumWell
from qkframework.running.assembly import assemble
from qkframework.running.materials import material, material_from_table
from qkframework.running.results import INVARIANTS
from qkframework.running.simulation import Simulation

__all__ = ["check_against_plain", "check_blocks", "check_conservation", "check_plugin", "small_simulation"]


# These say that a level is a poor model of the small run, which does not matter to a check of the algebra.
_ABOUT_THE_PHYSICS = (
    "model.level: a spin precesses",
    "conditions.temperature: the impurity spins",
    ".*Custom block",
)
_MANY_PARTS = 60


def small_simulation(**inputs: Any) -> Simulation:
    """A run of a second or less, with no symmetry to hide a slip: an oblique field and elliptical light.

    It has the default interactions and the first built-in material. Keywords replace its inputs.
    """
    name = next(iter(registry().offers("qk_materials")))
    splitting = "1.5 meV" if inputs.get("hole_spin") == "dynamic" else None
    small = {
        "well": QuantumWell(material(name, mn_fraction=0.01), "10 nm", splitting),
        "pulses": [GaussianPulse(field_fwhm="100 fs", polarization=Elliptical("20 deg", "-25 deg"))],
        "magnetic_field": ["0.2 T", "-0.1 T", "0.3 T"],
        "temperature": "10 K",
        "cutoff": "3 meV",
        "tolerance": 1e-5,
        "stop": "1 ps",
        "step": "50 fs",
    }
    return Simulation(**small | inputs)


def check_plugin(
    plugin: object,
    /,
    *,
    conserves: Iterable[str] | None = None,
    simulation: Simulation | None = None,
    **parameters: Any,
) -> None:
    """Run all the checks on a plugin, given by name or as an object, with its `parameters`.

    It is added to `simulation`, by default `small_simulation()`. `conserves` is as in `check_conservation`.
    """
    simulation = small_simulation() if simulation is None else simulation
    plugins = registry([*simulation.extensions, *([] if isinstance(plugin, str) else [plugin])])
    found = plugins.plugin(plugin if isinstance(plugin, str) else name_of(plugin), "plugin")
    for name in found.offered["qk_materials"]:
        material_from_table({"name": name, "mn_fraction": 0.01}, plugins, Path())
    if found.implements("qk_blocks"):
        simulation = simulation.including(plugin, **parameters)
        with without_warnings(*_ABOUT_THE_PHYSICS):
            simulation = _at_an_able_level(simulation)
            _say_if_slow(simulation)
            check_blocks(simulation)
            check_conservation(simulation, conserves)
            if not _has_samples(simulation) and _honours(simulation, "quantum-kinetic"):
                check_against_plain(simulation)


def _honours(simulation: Simulation, level: str) -> bool:
    return all(simulation.find_level(level, "model.level").honours(b) for _, b in assemble(simulation)[0].blocks)


def _has_samples(simulation: Simulation) -> bool:
    return any(option.name == "samples" for option in simulation.declared("levels", simulation.level))


def _at_an_able_level(simulation: Simulation) -> Simulation:
    """At its own level if that honours every block, or else at the first that does."""
    levels = [simulation.level, *simulation.registry.offers("qk_levels")]
    able = simulation.at_level(next((level for level in levels if _honours(simulation, level)), simulation.level))
    if able.level != simulation.level and _has_samples(able):
        return able.replace(tolerance=1e-3).at_level(able.level, samples=2)
    return able


def _say_if_slow(simulation: Simulation) -> None:
    if (parts := len(assemble(simulation)[0].scattering)) > _MANY_PARTS:
        print(
            f"check_plugin: this takes a while. The impurities' levels are unevenly spaced, so the equations have "
            f"{parts} correlations. They are fewer with a field along an axis of your term, as in "
            "simulation=small_simulation(magnetic_field=['0 T', '0 T', '0.3 T']).",
            file=sys.stderr,
        )


def check_blocks(simulation: Simulation) -> None:
    """Every block has the right unit and shape, and every Hamiltonian and observable is Hermitian."""
    problem = simulation.plan().problem
    nodes = Nodes.build(problem.excitons, *quadrature(7, problem.cutoff, problem.tolerance))
    for term in problem.terms:
        term.numbers(nodes, problem.breaks())  # which tries out the functions that its block carries


def check_conservation(simulation: Simulation, conserves: Iterable[str] | None = None) -> None:
    """After the last pulse, each of `conserves` ("population", "energy") stays within the run's tolerance.

    By default these are what the blocks promise: both for Hamiltonians and couplings, the population for
    Transitions and JumpOperators, and neither for a Loss or a Custom block.
    """
    problem = simulation.plan().problem
    if conserves is None:
        conserves = problem.invariants
    names = [match_name(name, INVARIANTS, "conserves", "invariant") for name in conserves]
    if not names:
        return
    dark = problem.undriven_from
    result = simulation.run(progress=False).sel(time=slice(dark, None))
    if result.sizes["time"] < 2:
        raise AssertionError(
            f"conservation shows only after every pulse and time-dependent term, at {dark:g} ps. "
            "Pass a longer run, such as simulation=small_simulation(stop='5 ps')."
        )
    for name in names:
        drift = np.ptp(result[INVARIANTS[name]].values)
        if not drift <= simulation.tolerance:
            raise AssertionError(f"the {name} drifts by {drift:.3g}; the tolerance is {simulation.tolerance:g}.")


def check_against_plain(simulation: Simulation) -> None:
    """The compiled quantum kinetic level agrees with a plain, dense transcription of its equations.

    That one is slow, so both get the same few nodes, and a short run is best.
    """
    simulation = simulation.replace(level="quantum-kinetic", levels={}, grid_points=4)
    if edges := len(assemble(simulation)[0].edges):
        simulation = simulation.replace(grid_points=4 + 3 * edges)
    with without_warnings("numerics.grid_points", _ABOUT_THE_PHYSICS[0]):
        result = simulation.at_level("quantum-kinetic", solver="direct").run(progress=False)
        expected = simulation.at_level("quantum-kinetic", solver="plain").run(progress=False)
    for name in [name for name in expected if "time" in expected[name].dims]:
        plain = np.nan_to_num(expected[name].values)
        gap = np.abs(np.nan_to_num(result[name].values) - plain).max(initial=0)
        if not gap <= simulation.tolerance * max(1, np.abs(plain).max(initial=0)):
            raise AssertionError(f"{name} differs by {gap:.3g} between the compiled and the plain equations.")
