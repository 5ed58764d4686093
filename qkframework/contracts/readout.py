"""From the densities at the nodes to the outputs that every level gives."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, PluginError
from qkframework.contracts import signals
from qkframework.contracts.blocks.observable import Observable, Output
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.outputs import AXES, Integrals, Probe, Series, labels, named_series
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes

ENERGY_BINS = 80
ENERGIES = (
    "orbital_energy",
    "spin_energy",
    "correlation_energy",
    "total_correlation_energy",
    "impurity_energy",
    "total_energy",
)
_ALWAYS_READ = ("population", "electron_spin", "hole_spin")  # the tolerance and the checks are about these


class Readout:
    """The probes of one problem on one set of nodes. Their values, side by side, are a *reading*.

    A level also integrates the `integrals` over time. Most runs have none.
    """

    def __init__(self, problem: Problem, nodes: Nodes) -> None:
        self.problem, self.nodes = problem, nodes
        self.probes = _standard_probes(problem, nodes)
        for term in problem.terms_of(Output):
            name, unit, long_name = term.block.name, term.block.unit, term.block.long_name
            self.probes.append(Probe(name, term.weights(nodes), term.operator, unit, long_name or name))
        needed = (*_ALWAYS_READ, *(ENERGIES if problem.wants(*ENERGIES) else ()))
        self.probes = [probe for probe in self.probes if probe.name in needed or problem.wants(probe.name)]
        emission = signals.emission_probes(problem, nodes)
        self.probes += emission
        self.size = sum(probe.size for probe in self.probes)
        integrals = signals.impurity_response(problem, nodes) + signals.emitted_light(emission)
        self.integrals = Integrals(integrals, len(nodes), problem.spins.size)

    def layout(self, *names: str) -> Layout:
        """A *record* that holds these arguments of `series` for one time: `series(**layout.unpack(records))`."""
        energies = len(self.problem.coupling_plugins) if self.problem.split_correlation_energy else 1
        known = Layout(
            [
                Variable("readings", (self.size,)),
                Variable("coherence", (self.nodes.bright_count, self.problem.spins.size), dtype=complex),
                Variable("correlation_energy", (energies,), "meV"),
                Variable("impurity_energy", (), "meV"),
                Variable("integrals", (len(self.integrals),), dtype=complex),
            ]
        )
        return Layout(known[name] for name in names)

    def measure(self, density: Array) -> Array:
        """The reading for densities of shape (nodes, spin, spin)."""
        traces = (np.einsum("lmn,anm->al", probe.operators, density).real for probe in self.probes)
        return np.concatenate([(p.weights @ t).ravel() for p, t in zip(self.probes, traces, strict=True)])

    def series(
        self,
        readings: Array,
        coherence: Array,
        correlation_energy: Array | None = None,
        impurity_energy: Array | None = None,
        integrals: Array | None = None,
    ) -> dict[str, Series]:
        """The variables of a result, from arrays with time as their first axis.

        `coherence` has the further axes (bright node, spin). `correlation_energy` has one, over
        `problem.coupling_plugins` if the problem asks for the split, and else of length one.
        `impurity_energy` is what has been handed to the impurities. `integrals` holds the x_m of `self.integrals`.
        """
        found = named_series(self.probes, readings) | self._integrated(len(readings), integrals)
        if self.problem.emits:
            found |= signals.degrees_of_polarization(found)
        if self.problem.wants(*ENERGIES):
            found |= self._energies(found, correlation_energy, impurity_energy)

        names = np.array(self.problem.excitons.names)[self.nodes.state[self.nodes.bright]]
        coords = labels("bright_state", names, "s state")
        coords |= labels("spin_state", self.problem.spins.labels, "electron s_z and hole J_z")
        for suffix, part, values in (("real", "real", coherence.real), ("imag", "imaginary", coherence.imag)):
            name = f"coherence in the rotating frame, {part} part"
            found[f"coherence_{suffix}"] = Series(values, ("time", *coords), "", name, coords)
        return found

    def blank(self) -> dict[str, Series]:
        """The variables of a result that has no times: only their names, axes and units."""
        layout = self.layout("readings", "coherence", "integrals")
        return self.series(**layout.unpack(np.zeros((0, layout.size))))

    def _energies(self, probed: dict[str, Series], by_plugin: Array | None, handed: Array | None) -> dict[str, Series]:
        found, plugins = {}, self.problem.coupling_plugins
        own = probed["orbital_energy"].values + probed["spin_energy"].values
        if by_plugin is None or not by_plugin.shape[1]:
            by_plugin = np.zeros((len(own), len(plugins)))
        if self.problem.split_correlation_energy:
            coords = labels("interaction", np.array(plugins, dtype=str), "plugin")
            name = "correlation energy of each interaction"
            found["correlation_energy"] = Series(by_plugin, ("time", *coords), "meV", name, coords)
        correlated, handed = by_plugin.sum(axis=1), np.zeros(len(own)) if handed is None else handed
        return found | {
            "total_correlation_energy": Series(correlated, ("time",), "meV", "correlation energy"),
            "impurity_energy": Series(handed, ("time",), "meV", "energy handed to the impurities"),
            "total_energy": Series(own + correlated + handed, ("time",), "meV", "total energy"),
        }

    def _integrated(self, count: int, integrals: Array | None) -> dict[str, Series]:
        found = signals.impurities_at_rest(count) if self.problem.impurity_response else {}
        if not len(self.integrals):
            return found
        if integrals is None:
            raise InputError(
                "model.level",
                "this level does not integrate `Readout.integrals`, which the impurities' response and the emitted "
                "light need. Leave those out, or choose another level.",
            )
        return found | self.integrals.series(integrals)


def check_output_names(problem: Problem) -> None:
    """A plugin's observables and variables must not take the name of another output."""
    nodes = Nodes.build(problem.excitons)
    found = Readout(
        attrs.evolve(problem.without(Observable), split_correlation_energy=True, wanted=None), nodes
    ).blank()
    taken = {*found, *(name for series in found.values() for name in series.dims), "density", "coherence"}
    taken |= {"input", "error"}  # a sweep's record of each point
    for plugin, name in ((term.plugin, name) for term in problem.terms for name in term.outputs):
        if name in taken or not str(name).isidentifier():
            raise PluginError(f"plugin {plugin!r}: the name {name!r} is taken, or no identifier. Choose another.")
        taken.add(name)


def _standard_probes(problem: Problem, nodes: Nodes) -> list[Probe]:
    spins, everywhere = problem.spins, np.ones(len(nodes))
    one = spins.identity
    states = labels("state", problem.excitons.names, "exciton state")
    in_state = nodes.state == np.arange(len(problem.excitons.names))[:, None]

    edges = np.linspace(0, problem.cutoff, ENERGY_BINS + 1)
    bins = labels("energy", (edges[:-1] + edges[1:]) / 2, "kinetic energy", "meV")
    # Each cell is spread evenly over the bins that it overlaps, so that no grid shows as a comb.
    lower, upper = nodes.cell.T
    below = np.clip((edges[1:-1, None] - lower) / np.maximum(upper - lower, 1e-300), 0, 1)
    shares = np.diff(below, axis=0, prepend=0, append=1) * ~nodes.bright / edges[1]
    binned = (in_state[:, None] * shares).reshape(len(in_state) * ENERGY_BINS, -1)
    return [
        Probe("population", everywhere, one, "", f"{'exciton' if spins.has_hole else 'electron'} population"),
        Probe("electron_spin", everywhere, spins.electron, "", "electron spin", AXES),
        Probe("hole_spin", everywhere, spins.hole, "", "hole spin", AXES),
        Probe("state_population", 1.0 * in_state, one, "", "population of each state", states),
        Probe("state_electron_spin", 1.0 * in_state, spins.electron, "", "electron spin in each state", states | AXES),
        Probe("state_hole_spin", 1.0 * in_state, spins.hole, "", "hole spin in each state", states | AXES),
        Probe("bright_population", 1.0 * nodes.bright, one, "", "population at K = 0"),
        Probe("distribution", binned, one, "1/meV", "population per kinetic energy, K > 0", states | bins),
        Probe("kinetic_energy", nodes.kinetic_energy, one, "meV", "kinetic energy"),
        Probe("orbital_energy", nodes.energy, one, "meV", "energy of motion, above the 1s state at rest"),
        Probe("spin_energy", everywhere, problem.hamiltonian, "meV", "mean-field energy in the rotating frame"),
    ]
