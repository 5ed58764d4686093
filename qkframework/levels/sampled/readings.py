"""From the spinors at the reading times to the variables of a result, at any time."""

import math
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.interpolate import make_interp_spline

from qkframework.base.constants import Array
from qkframework.contracts.blocks import WaveVectorHamiltonian
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.outputs import Integrals, Probe, named_series
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import ENERGIES, Readout
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.closed_form import ClosedForm

CHUNK = 1000  # output times that are worked on at once
COHERENCE = ("coherence_real", "coherence_imag")
# The outputs that a companion without disorder has too.
CONTROLLED = {"population", "electron_spin", "hole_spin", "exchange_splitting", "impurity_tilt"}
CONTROLLED |= {"state_population", "state_electron_spin", "state_hole_spin"}


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Meter:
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
    def of(cls, problem: Problem, box: Box, states: Array, precision: Any) -> "Meter":
        readout, wave_vector_terms = Readout(problem, box.nodes(problem.excitons)), None
        if problem.has(WaveVectorHamiltonian) and problem.wants(*ENERGIES):
            wave_vector_terms = problem.wave_vector_hamiltonian(*box.wave_vectors())[:, states[:, None], states]
        to_nodes, cells = box.cells_to_nodes(readout.nodes), box.members()
        if not any(np.ptp(row) for row in (*readout.integrals.weights, *(probe.weights for probe in readout.probes))):
            to_nodes, cells = to_nodes[:, :1], (np.arange(box.points**2), np.array([0, box.points**2]))  # one will do
        return cls(
            probes=readout.probes,
            integrals=readout.integrals,
            cells=cells,
            to_nodes=to_nodes,
            states=states,
            spin_states=problem.spins.size,
            precision=precision,
            has_coherence=problem.wants(*COHERENCE),
            has_energies=problem.wants(*ENERGIES),
            wave_vector_terms=wave_vector_terms,
        )

    def for_companions(self) -> "Meter":
        """They have one cell, which is that of K = 0."""
        return Meter(
            probes=[probe for probe in self.probes if probe.name in CONTROLLED],
            integrals=self.integrals,
            cells=(np.arange(len(self.states)), np.array([0, len(self.states)])),
            to_nodes=self.to_nodes[:, :1],
            states=self.states,
            spin_states=self.spin_states,
        )

    def for_the_coherence(self) -> "Meter":
        nothing = Integrals([], len(self.to_nodes), self.spin_states)
        return attrs.evolve(self, probes=[], integrals=nothing, has_energies=False, wave_vector_terms=None)

    def as_rows(self, operators: Array) -> Array:
        """For each spin matrix O, the row o with Tr(O P) = o @ P, where P is flat and holds the reached states."""
        return operators[:, self.states, self.states[:, None]].reshape(len(operators), len(self.states) ** 2)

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
        """From the real and the imaginary parts of the densities to a record. Im(o @ P) = Re(-i o @ P)."""
        rows = [self._matrix(probe.weights, self.as_rows(probe.operators)) for probe in self.probes]
        sources = zip(self.integrals.weights, self.as_rows(self.integrals.operators), strict=True)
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
        parts = self._layout.unpack(reading["record"]) if self.probes else {}
        return {name: values for name, values in (reading | parts).items() if name != "record"}


class Curves:
    """A batch's readings at the output `times`, shape (time, sample, ...). Splines join those of each stretch.

    The sources are integrated on the way, and so is the power that goes to the impurities.
    """

    def __init__(self, meter: Meter, times: Array, start: float, first: Arrays, precision: Any) -> None:
        self._meter, self._times, self._end, first = meter, times, start, meter.unpack(first)
        self._closed_form: ClosedForm | None = None
        self._rates = {"sources": meter.integrals.rates, "power": np.zeros(())}
        self._integrals = {name: np.zeros_like(first[name]) for name in self._rates if name in first}
        kinds = {"f": precision, "c": np.result_type(precision, np.complex64)}
        self._values = {}
        for name in first.keys() - {"spin"}:
            self._values[name] = np.zeros((len(times), *first[name].shape), kinds[first[name].dtype.kind])
            self._values[name][times == start] = 0 if name in self._integrals else first[name]

    def split_off(self, closed_form: ClosedForm, time: float, spin: Array) -> None:
        """From this time on, that part of the outputs is taken from its closed form, and not from the readings."""
        self._closed_form = closed_form
        self.add_later(closed_form, time, spin)

    def add_later(self, closed_form: ClosedForm, time: float, spin: Array) -> None:
        for chunk in self._chunks(self._times > time):
            for name, values in closed_form.later(spin, self._times[chunk] - time).items():
                self._values[name][chunk] += values

    def add(self, times: Array, readings: list[Arrays], shares: Array) -> None:
        stacked = self._meter.unpack({name: np.array([reading[name] for reading in readings]) for name in readings[0]})
        closed = self._closed_form.now(stacked["spin"]) if self._closed_form else {}
        self._end, chunks = times[-1], self._chunks((times[0] < self._times) & (self._times <= times[-1]))
        for name, values in self._values.items():
            if not values.size:
                continue
            counted = (shares * (stacked[name] - closed.get(name, 0)).T).T
            curve = make_interp_spline(times, counted, 5 if len(times) > 5 else 3, check_finite=False)
            if name in self._integrals:
                curve = self._integrate(name, curve, times)
            for chunk in chunks:
                values[chunk] += curve(self._times[chunk])

    def _chunks(self, are_wanted: Array) -> list[Array]:
        """Their places among the times, in pieces that need little memory."""
        places = np.flatnonzero(are_wanted)
        return [places[first : first + CHUNK] for first in range(0, len(places), CHUNK)]

    def _integrate(self, name: str, source: Any, times: Array) -> Any:
        """x as a function of time, where dx/dt = rate x + source. It goes on from the last stretch."""
        rates, at_readings = self._rates[name], [self._integrals[name]]
        turn = np.exp(rates * (times[1] - times[0]))
        for gain in _gains(source, rates, times[:-1], times[1:]):
            at_readings.append(turn * at_readings[-1] + gain)
        self._integrals[name] = at_readings[-1]

        def integral(wanted: Array) -> Array:
            before = np.searchsorted(times, wanted, "right") - 1
            kept = np.array(at_readings)[before] * _growth(rates, wanted - times[before])
            return kept + _gains(source, rates, times[before], wanted)

        return integral

    def variables(self) -> Arrays:
        """By their names in a result, each with the shape (sample, time, ...). Ask once, after the last readings."""
        meter, values, found = self._meter, self._values, {}
        for chunk in self._chunks(self._times > self._end) if len(meter.integrals) else ():  # the integrals ring on
            growth = _growth(self._rates["sources"], self._times[chunk] - self._end)
            values["sources"][chunk] += growth * self._integrals["sources"]
        for name, naming in (("probes", partial(named_series, meter.probes)), ("sources", meter.integrals.series)):
            if meter.probes:
                shape = values[name].shape[:2]
                series = naming(values[name].reshape(math.prod(shape), values[name].shape[2]))
                found |= {name: part.values.reshape(*shape, *part.values.shape[1:]) for name, part in series.items()}
        if meter.has_coherence:
            coherence = np.zeros((*values["Y"].shape[:2], 1, meter.spin_states), values["Y"].dtype)
            coherence[:, :, 0, meter.states] = values["Y"]
            found |= {"coherence_real": coherence.real, "coherence_imag": coherence.imag}
        if meter.has_energies:
            found["spin_energy"] += values.get("wave_vector_energy", 0)
            found["correlation_energy"], found["impurity_energy"] = values["correlation_energy"], values["power"]
            found["total_correlation_energy"] = values["correlation_energy"].sum(axis=2)
            parts = ("orbital_energy", "spin_energy", "total_correlation_energy", "impurity_energy")
            found["total_energy"] = np.sum([found[name] for name in parts], axis=0)
        return {name: part.swapaxes(0, 1) for name, part in found.items()}


def _common(weights: Array) -> Array:
    """For each row, the weight that it gives to all nodes, as a column; zero if they differ."""
    return weights[:, :1] * (np.ptp(weights, axis=1, keepdims=True) == 0)


def _growth(rates: Array, durations: Array) -> Array:
    """exp(rate × duration), shape (duration, 1, ...) for all samples."""
    return np.exp(np.multiply.outer(durations, rates))[:, None]


def _gains(source: Any, rates: Array, starts: Array, stops: Array) -> Array:
    """∫ exp(rate (stop - t)) source(t) dt over each interval, by Gauss's rule."""
    total, lengths = 0, stops - starts
    for point, weight in zip(*leggauss(4), strict=True):
        before_stop = lengths * (1 - point) / 2
        total = total + weight / 2 * (lengths * (_growth(rates, before_stop) * source(stops - before_stop)).T).T
    return np.asarray(total)
