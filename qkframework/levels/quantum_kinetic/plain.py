"""The solver `plain`: hands the functions of equations.py, unreduced, to a general stepper."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.control import Control
from qkframework.contracts.grid import grid_nodes, grid_points
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.level import Equations, RightHandSide
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.contracts.readout import Readout
from qkframework.levels.linear.custom import CustomTerms
from qkframework.levels.quantum_kinetic import equations
from qkframework.levels.quantum_kinetic.equations import Coefficients, Unknowns
from qkframework.physics.nodes import Nodes
from qkframework.solvers import general


class PlainEquations(Equations):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.custom, self.points = problem, CustomTerms(problem), grid_points(problem)
        few = trial_nodes(problem)
        bright, parts, spin = few.bright_count, len(problem.scattering), problem.spins.size
        nodes = bright + self.points * len(problem.excitons.names)
        self.layout = Layout(
            [
                Variable("coherence", (bright, spin), "", complex, "Y"),
                Variable("coherence_correlations", (parts, bright, nodes, spin), "1/nm", complex, "q"),
                Variable("density", (nodes, spin, spin), "", complex, "P"),
                Variable("correlations", (parts, nodes, nodes, spin, spin), "1/nm^3", complex, "R"),
                Variable("impurity_energy", (1,), "meV", float, "handed to the impurities"),
                Variable("integrals", (len(Readout(problem, few).integrals),), "", complex, "outputs with a memory"),
                *self.custom.layout.variables,
            ]
        )
        self.discretisation = {"nodes": nodes, "grid_points": self.points}
        self.memory = 8 * (general.COPIES + 8) * self.layout.size + 40 * (parts * nodes) ** 2
        self.seconds = 15 * (self._frequency() * problem.duration + 20) * (5e-4 + 6e-8 * self.layout.size)

    @cached_property
    def nodes(self) -> Nodes:
        return grid_nodes(self.problem, self.points)

    @cached_property
    def readout(self) -> Readout:
        return Readout(self.problem, self.nodes)

    @cached_property
    def constants(self) -> Coefficients:
        """The coefficients while no light and no time-dependent Hamiltonian is on."""
        problem, nodes, parts = self.problem, self.nodes, self.problem.scattering
        hamiltonian = np.multiply.outer(nodes.energy, problem.spins.identity) + problem.hamiltonian
        if (transitions := problem.transition_rates(nodes)) is None:
            transitions = np.zeros((len(nodes), len(nodes)))
        return Coefficients(
            time=problem.start,
            D=np.zeros((nodes.bright_count, problem.spins.size)),
            H=hamiltonian - 0.5j * HBAR * problem.total_loss(nodes),
            L=problem.jump_operators,
            W=transitions,
            gamma=problem.coherence_damping(nodes, transitions),
            w=nodes.weight,
            C=parts.carrier,
            nu=parts.quantum,
            adjoint=parts.adjoint,
            M=parts.covariance,
            F=nodes.form_factors()[np.add.outer(parts.side, parts.side)],
        )

    def coefficients(self, time: float) -> Coefficients:
        [drive], [modulation] = self.problem.drive(np.array([time])), self.problem.modulation(np.array([time]))
        drives = np.outer(self.nodes.oscillator_amplitude, drive)
        return attrs.evolve(self.constants, time=time, D=drives, H=self.constants.H + modulation)

    def derivative(self, time: float, state: Array) -> Array:
        values, change = self.layout.unpack(state), np.zeros(self.layout.size)
        given, unknowns, changes = self.coefficients(time), _unknowns(values), self.layout.unpack(change)
        changes["coherence"][...] = equations.coherence(given, unknowns) / (1j * HBAR)
        changes["coherence_correlations"][...] = equations.coherence_correlations(given, unknowns) / (1j * HBAR)
        changes["density"][...] = equations.density(given, unknowns) / (1j * HBAR)
        changes["correlations"][...] = equations.density_correlations(given, unknowns) / (1j * HBAR)
        changes["impurity_energy"][...] = (equations.impurity_energy(given, unknowns) / (1j * HBAR)).real

        integrals = self.readout.integrals
        changes["integrals"][...] = integrals.rates * values["integrals"] + integrals.sources(unknowns.P)
        for name, term in self.custom.derivatives(time, values, self.nodes):
            changes[name] += term
        return change

    def right_hand_side(self) -> RightHandSide:
        initial = self.layout.initial()
        self.layout.unpack(initial)["density"][...] = np.multiply.outer(*self.problem.initial_density(self.nodes))

        def observe(state: Array) -> dict[str, Array]:
            return {name: series.values[0] for name, series in self._series(self._read(state)[None], np.inf).items()}

        max_step = min(self.custom.longest_step, general.pulse_step(self.problem))
        return RightHandSide(self.derivative, initial, self.problem.start, max_step, self.layout, observe)

    def solve(self, times: Array, control: Control) -> dict[str, Series]:
        stepper = general.Stepper(
            function=self.derivative,
            read=self._read,
            watched=np.ones(self.layout.size, dtype=bool),
            frequency=self._frequency(),
            problem=self.problem,
            control=control,
            longest_step=self.custom.longest_step,
        )
        readings, self.discretisation["time_step"] = stepper.solve(self.right_hand_side().initial, times)
        return self._series(readings, times)

    def _frequency(self) -> float:
        """About the fastest frequency, in 1/ps."""
        problem = self.problem
        spin_levels = np.abs(np.linalg.eigvalsh(problem.hamiltonian)).max()
        return (problem.cutoff + np.ptp(problem.excitons.offsets) + spin_levels) / HBAR

    @cached_property
    def record(self) -> Layout:
        """All that the outputs need of one state. The Custom blocks' variables follow it."""
        of_each_part = Variable("correlation_energy", (len(self.problem.scattering),), "meV")
        before, after = (
            self.readout.layout("readings", "coherence"),
            self.readout.layout("impurity_energy", "integrals"),
        )
        return Layout([*before.variables, of_each_part, *after.variables])

    def _read(self, state: Array) -> Array:
        values = self.layout.unpack(state)
        values["readings"] = self.readout.measure(values["density"])
        values["correlation_energy"] = equations.correlation_energies(self.constants, _unknowns(values)).real
        return np.concatenate([self.record.pack(values), self.custom.layout.pack(values)])

    def _series(self, records: Array, times: Array | float) -> dict[str, Series]:
        values = self.record.unpack(records)
        in_plugin = self.problem.scattering.plugin[:, None] == np.array(self.problem.coupling_plugins, dtype=str)
        values["correlation_energy"] = values["correlation_energy"] @ in_plugin
        return self.readout.series(**values) | self.custom.series(records[:, self.record.size :], times)


def _unknowns(values: dict[str, Array]) -> Unknowns:
    return Unknowns(
        Y=values["coherence"], q=values["coherence_correlations"], P=values["density"], R=values["correlations"]
    )
