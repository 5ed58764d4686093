"""From the spinors at the reading times to the variables of a result, at any time."""

from typing import Any

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.interpolate import make_interp_spline

from qkframework.base.constants import Array
from qkframework.contracts.outputs import Integrals, Probe, named_series
from qkframework.levels.ensemble.rounds import Arrays


@attrs.frozen(eq=False, kw_only=True)
class Meter:
    """What is read from the spinors. A *reading* is a few named arrays, with the samples along their first axis."""

    probes: list[Probe]
    integrals: Integrals
    cells: tuple[Array, Array]  # as `Spinors.densities` takes them
    to_nodes: Array  # each cell's share in each node, shape (node, cell)
    states: Array
    has_energies: bool = False
    wave_vector_terms: Array | None = None  # H(K) of each plane wave, which counts in the spin energy
    _on_densities: Any = attrs.field(init=False)

    @_on_densities.default
    def _as_a_sparse_matrix(self) -> Any:
        """From the real and the imaginary parts of the densities to those of the sources, and then to the probes."""
        pairs = zip(self.integrals.weights, self.integrals.operators, strict=True)
        sources = [Probe("source", weights, np.array([matrix, -1j * matrix]), "", "") for weights, matrix in pairs]
        rows = [sparse.csr_array((0, 2 * len(self.states) ** 2 * self.to_nodes.shape[1]))]
        for probe in (*sources, *self.probes):
            # Re Tr(O P) = Σ_mn (Re O_nm Re P_mn - Im O_nm Im P_mn), and a probe's outputs run over its weights first.
            operators = probe.operators[:, self.states, self.states[:, None]].reshape(len(probe.operators), -1)
            on_densities = sparse.kron(operators, probe.weights @ self.to_nodes, format="csr")
            on_parts = sparse.kron(on_densities.real, [[1, 0]]) - sparse.kron(on_densities.imag, [[0, 1]])
            rows.append(sparse.csr_array(on_parts)[np.arange(probe.size).reshape(len(operators), -1).T.ravel()])
        matrix = sparse.vstack(rows, format="csr")
        matrix.eliminate_zeros()
        return matrix

    def read(self, spinors: Any, time: float) -> Arrays:
        densities = spinors.densities(*self.cells)
        values = (self._on_densities @ densities.reshape(-1, densities.shape[-1])).T.copy()
        count = 2 * len(self.integrals)
        reading = {"sources": values[:, :count].view(complex), "probes": values[:, count:], "Y": spinors.at_rest()}
        if self.has_energies:
            reading["correlation_energy"], reading["power"] = spinors.energies(time)
        if self.wave_vector_terms is not None:
            reading["wave_vector_energy"] = spinors.mean_of(self.wave_vector_terms)
        return reading


class Curves:
    """A batch's readings at the output `times`, shape (time, sample, ...). Splines join those of each stretch.

    The sources are integrated on the way, and so is the power that goes to the impurities.
    """

    def __init__(self, meter: Meter, times: Array, first: Arrays, precision: Any) -> None:
        self._meter, self._times = meter, times
        self._rates = {"sources": meter.integrals.rates, "power": np.zeros(())}
        self._integrals = {name: np.zeros_like(first[name]) for name in self._rates if name in first}
        kinds = {"f": precision, "c": np.result_type(precision, np.complex64)}
        self._values = {
            name: np.zeros((len(times), *part.shape), kinds[part.dtype.kind]) for name, part in first.items()
        }

    def add(self, times: Array, readings: list[Arrays]) -> None:
        inside = (times[0] <= self._times) & (self._times <= times[-1])
        for name in (name for name, values in self._values.items() if values.size):
            values = np.array([reading[name] for reading in readings])
            curve = make_interp_spline(times, values, 5 if len(times) > 5 else 3, check_finite=False)
            if name in self._integrals:
                self._values[name][inside] = self._integrate(name, curve, times, self._times[inside])
            else:
                self._values[name][inside] = curve(self._times[inside])

    def _integrate(self, name: str, source: Any, times: Array, wanted: Array) -> Array:
        """x at the `wanted` times, where dx/dt = rate x + source. It goes on from the last stretch."""
        rates, at_readings = self._rates[name], [self._integrals[name]]
        turn = np.exp(rates * (times[1] - times[0]))
        for gain in _gains(source, rates, times[:-1], times[1:]):
            at_readings.append(turn * at_readings[-1] + gain)
        self._integrals[name] = at_readings[-1]
        before = np.searchsorted(times, wanted, "right") - 1
        kept = np.array(at_readings)[before] * _growth(rates, wanted - times[before])
        return kept + _gains(source, rates, times[before], wanted)

    def variables(self, spin_states: int) -> Arrays:
        """By their names in a result, each with the shape (sample, time, ...)."""
        meter, values = self._meter, self._values
        count, samples = values["Y"].shape[:2]
        flat = {name: values[name].reshape(count * samples, -1) for name in ("probes", "sources")}
        series = named_series(meter.probes, flat["probes"]) | meter.integrals.series(flat["sources"])
        found = {name: part.values.reshape(count, samples, *part.values.shape[1:]) for name, part in series.items()}
        coherence = np.zeros((count, samples, 1, spin_states), values["Y"].dtype)
        coherence[:, :, 0, meter.states] = values["Y"]
        found |= {"coherence_real": coherence.real, "coherence_imag": coherence.imag}
        if meter.has_energies:
            found["spin_energy"] += values.get("wave_vector_energy", 0)
            found["correlation_energy"], found["impurity_energy"] = values["correlation_energy"], values["power"]
            found["total_correlation_energy"] = values["correlation_energy"].sum(axis=2)
            parts = ("orbital_energy", "spin_energy", "total_correlation_energy", "impurity_energy")
            found["total_energy"] = np.sum([found[name] for name in parts], axis=0)
        return {name: part.swapaxes(0, 1) for name, part in found.items()}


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
