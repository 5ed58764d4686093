"""From the spinors to the readings: the `Readout` of all levels, on the plane waves of a box."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from qkframework.base.constants import Array
from qkframework.contracts.blocks import WaveVectorHamiltonian
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.outputs import Integrals, Probe
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGIES, Readout
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.rounds import Arrays

COHERENCE = ("coherence_real", "coherence_imag")
# The outputs that a companion without disorder has too.
CONTROLLED = {"population", "electron_spin", "hole_spin", "exchange_splitting", "impurity_tilt"}
CONTROLLED |= {"state_population", "state_electron_spin", "state_hole_spin"}


@attrs.frozen(eq=False, kw_only=True, slots=False)
class SpinorReadout:
    """What is read from the spinors. A *reading* is a few named arrays, with the samples along their first axis."""

    probes: list[Probe]
    integrals: Integrals
    cells: tuple[Array, Array]  # as `Spinors.densities` takes them
    to_nodes: Array  # each cell's share in each node, shape (node, cell)
    states: Array
    spin_states: int  # how many there are, reached or not
    precision: Any = float  # of the spinors
    has_coherence: bool = False
    has_energies: bool = False
    wave_vector_terms: Array | None = None  # H(K) of each plane wave, which counts in the spin energy

    @classmethod
    def of(cls, problem: Problem, box: Box, states: Array, precision: Any) -> "SpinorReadout":
        at_nodes, wave_vector_terms = Readout(problem, box.nodes(problem.excitons)), None
        if problem.has(WaveVectorHamiltonian) and problem.wants(*ENERGIES):
            wave_vector_terms = problem.wave_vector_hamiltonian(*box.wave_vectors())[:, states[:, None], states]
        # In a box, K = 0 also receives by scattering. That part is as large as in its six neighbours, and not bright.
        to_nodes, cells = np.eye(len(at_nodes.nodes), len(at_nodes.nodes) - 1, -1), box.members()
        to_nodes[:2, :2] = [[1, -1 / 6], [0, 1 / 6]]
        if not any(np.ptp(row) for row in (*at_nodes.integrals.weights, *(probe.weights for probe in at_nodes.probes))):
            to_nodes, cells = to_nodes[:, :1], (np.arange(box.points**2), np.array([0, box.points**2]))  # one will do
        return cls(
            probes=at_nodes.probes,
            integrals=at_nodes.integrals,
            cells=cells,
            to_nodes=to_nodes,
            states=states,
            spin_states=problem.spins.size,
            precision=precision,
            has_coherence=problem.wants(*COHERENCE),
            has_energies=problem.wants(*ENERGIES),
            wave_vector_terms=wave_vector_terms,
        )

    def for_companions(self) -> "SpinorReadout":
        """They have one cell, which is that of K = 0."""
        return SpinorReadout(
            probes=[probe for probe in self.probes if probe.name in CONTROLLED],
            integrals=self.integrals,
            cells=(np.arange(len(self.states)), np.array([0, len(self.states)])),
            to_nodes=self.to_nodes[:, :1],
            states=self.states,
            spin_states=self.spin_states,
        )

    def for_the_coherence(self) -> "SpinorReadout":
        nothing = Integrals([], len(self.to_nodes), self.spin_states)
        return attrs.evolve(self, probes=[], integrals=nothing, has_energies=False, wave_vector_terms=None)

    def as_rows(self, operators: Array) -> Array:
        """For each spin matrix O, the row o with Tr(O P) = o @ P, where P is flat and holds the reached states."""
        return operators[:, self.states, self.states[:, None]].reshape(len(operators), len(self.states) ** 2)

    @cached_property
    def spin_rows(self) -> Arrays:
        """The rows of the probes and of the sources. They are zero for those that do not weigh all nodes alike."""
        rows = [np.kron(_common(probe.weights), self.as_rows(probe.operators)) for probe in self.probes]
        sources = _common(self.integrals.weights) * self.as_rows(self.integrals.operators)
        return {"probes": np.vstack(rows), "sources": sources}

    @cached_property
    def _layout(self) -> Layout:
        """A *record* holds all that is linear in the densities. `spin` is P, summed over all nodes."""
        sizes = sum(probe.size for probe in self.probes), len(self.integrals), len(self.states) ** 2
        kinds = {"probes": float, "sources": complex, "spin": complex}
        return Layout(Variable(name, (size,), dtype=kinds[name]) for name, size in zip(kinds, sizes, strict=True))

    @cached_property
    def _on_densities(self) -> Any:
        """From the real and the imaginary parts of the densities to a record. Im(o @ P) = Re(-i o @ P).

        What weighs all nodes alike is left at zero, as `unpack` gets it more cheaply from `spin`.
        """
        rows = [self._matrix(_uneven(probe.weights), self.as_rows(probe.operators)) for probe in self.probes]
        sources = zip(_uneven(self.integrals.weights), self.as_rows(self.integrals.operators), strict=True)
        rows += [self._matrix(weights[None], np.array([row, -1j * row])) for weights, row in sources]
        elements = np.kron(np.eye(len(self.states) ** 2), [[1], [-1j]])
        return sparse.vstack([*rows, self._matrix(np.ones((1, len(self.to_nodes))), elements)], "csr", self.precision)

    def _matrix(self, weights: Array, rows: Array) -> Any:
        """Re(o @ P) = Re o @ Re P - Im o @ Im P. A probe's outputs run over its weights first."""
        on_densities = sparse.kron(rows, weights @ self.to_nodes, format="csr")
        matrix = sparse.csr_array(sparse.kron(on_densities.real, [[1, 0]]) - sparse.kron(on_densities.imag, [[0, 1]]))
        matrix.eliminate_zeros()
        return matrix[np.arange(matrix.shape[0]).reshape(len(rows), -1).T.ravel()]

    def read(self, spinors: Any, time: float) -> Arrays:
        reading = {"Y": spinors.at_rest()} if self.has_coherence else {}
        if self.probes:
            densities = spinors.densities(*self.cells)
            reading["record"] = (self._on_densities @ densities.reshape(-1, densities.shape[-1])).T
        if self.has_energies:
            reading["correlation_energy"], reading["power"] = spinors.energies(time)
        if self.wave_vector_terms is not None:
            reading["wave_vector_energy"] = spinors.mean_of(self.wave_vector_terms)
        return reading

    def unpack(self, reading: Arrays) -> Arrays:
        """With the parts of its record by name. It may be a stack of readings."""
        if not self.probes:
            return reading
        parts = self._layout.unpack(reading["record"])
        parts["probes"] = parts["probes"] + (parts["spin"] @ self.spin_rows["probes"].T).real
        parts["sources"] = parts["sources"] + parts["spin"] @ self.spin_rows["sources"].T
        return {name: values for name, values in (reading | parts).items() if name != "record"}


def _uneven(weights: Array) -> Array:
    return weights - _common(weights)


def _common(weights: Array) -> Array:
    """For each row, the weight that it gives to all nodes, as a column; zero if they differ."""
    return weights[:, :1] * (np.ptp(weights, axis=1, keepdims=True) == 0)
