"""From the spinors at the reading times to the outputs at any time. The samples are the last axis of every array."""

from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse
from scipy.interpolate import make_interp_spline

from qkframework.base.constants import Array
from qkframework.contracts.outputs import Probe
from qkframework.contracts.readout import Readout
from qkframework.levels.ensemble.box import Box
from qkframework.levels.sampled.evolution import Evolution
from qkframework.solvers.simd import WIDTH


class Sample(NamedTuple):
    """The arguments of `Readout.series`."""

    readings: Array
    coherence: Array
    correlation_energy: Array
    impurity_energy: Array
    integrals: Array


@attrs.frozen(eq=False)
class Reader:
    """A *row* holds the probes, the real and the imaginary part of each integral's source, and the coherence.

    A sample's row goes on with the correlation energies, and with the power that goes to the impurities.
    """

    probes: Any  # a sparse matrix on the real and imaginary parts of the densities (state, state, cell)
    at_rest: Array  # the same for a spin density at K = 0
    cells: tuple[Array, Array]
    wave_vector_terms: Array | None  # H(K) of each plane wave, which counts in the spin energy
    spin_energy: int  # its place among the probes
    size: int  # of the probes
    rates: Array  # of the integrals
    states: Array
    spin_size: int

    @classmethod
    def of(cls, readout: Readout, box: Box, states: Array, wave_vector_terms: Array | None) -> "Reader":
        integrals, probes = readout.integrals, list(readout.probes)
        for weights, operator in zip(integrals.weights, integrals.operators, strict=True):
            probes.append(Probe("source", weights, np.array([operator, -1j * operator]), "", "real and imaginary part"))

        # In a box, K = 0 also receives by scattering. That part is as large as in its six neighbours, and not bright.
        cells = len(readout.nodes) - 1
        to_nodes = np.eye(cells + 1, cells, -1)
        to_nodes[:2, :2] = [[1, -1 / 6], [0, 1 / 6]]
        rows = []
        for probe in probes:
            # Re Tr(O P) = Σ_mn (Re O_nm Re P_mn - Im O_nm Im P_mn), and a probe's outputs run over its weights first.
            operators = probe.operators[:, states[:, None], states].swapaxes(1, 2).reshape(len(probe.operators), -1)
            on_densities = sparse.kron(operators, probe.weights @ to_nodes, format="csr")
            on_parts = sparse.kron(on_densities.real, [[1, 0]]) - sparse.kron(on_densities.imag, [[0, 1]])
            rows.append(sparse.csr_array(on_parts)[np.arange(probe.size).reshape(len(operators), -1).T.ravel()])
        matrix = sparse.vstack(rows, format="csr")
        matrix.eliminate_zeros()
        at_rest = matrix[:, np.arange(matrix.shape[1]) // 2 % cells == 0].toarray()
        names = [probe.name for probe in probes for _ in range(probe.size)]
        return cls(
            matrix,
            at_rest,
            box.members(),
            wave_vector_terms,
            names.index("spin_energy"),
            readout.size,
            integrals.rates,
            states,
            readout.problem.spins.size,
        )

    def row(self, evolution: Evolution, time: float) -> Array:
        propagator = evolution.propagator
        probes = self.probes @ propagator.densities(*self.cells).reshape(-1, WIDTH)
        if self.wave_vector_terms is not None:
            probes[self.spin_energy] += propagator.mean_of(self.wave_vector_terms)
        coherence = propagator.amplitudes[:, 0].reshape(-1, WIDTH)
        if evolution.companions is not None:
            coherence = coherence * evolution.history.coherence
        return np.concatenate([probes, coherence, propagator.energies(time)])

    def companion_rows(self, companions: Array, factors: Array) -> Array:
        """For companions of shape (time, sample, state, state), and their `History.coherence` at each time."""
        density = (companions @ companions.conj().swapaxes(2, 3)).reshape(len(companions), WIDTH, -1).view(float)
        coherence = np.ascontiguousarray(companions[..., 0] * factors[..., None]).view(float)
        no_energies = np.zeros((len(companions), WIDTH, 1))
        return np.concatenate([density @ self.at_rest.T, coherence, no_energies], axis=2).swapaxes(1, 2)

    def sample(self, outputs: Array) -> Sample:
        """From one sample's outputs, of shape (time, row)."""
        widths = np.cumsum([self.size, 2 * len(self.rates), 2 * len(self.states)])
        readings, integrals, spinor, energies = np.hsplit(outputs.astype(float), widths)
        coherence = np.zeros((len(outputs), 1, self.spin_size), dtype=complex)
        coherence[:, 0, self.states] = spinor[:, ::2] + 1j * spinor[:, 1::2]
        return Sample(
            readings, coherence, energies[:, :-1], energies[:, -1], integrals[:, ::2] + 1j * integrals[:, 1::2]
        )


class Recorder:
    """Joins rows by splines, which gives them at the output times. The sources of the integrals are integrated."""

    def __init__(self, reader: Reader, times: Array, width: int, precision: Any) -> None:
        self.times, self.outputs = times, np.zeros((len(times), width, WIDTH), precision)
        self._sources = slice(reader.size, reader.size + 2 * len(reader.rates))
        self._rates = np.append(reader.rates, 0)[:, None]  # the last is the energy handed to the impurities
        self._integrals = np.zeros((len(self._rates), WIDTH), dtype=complex)

    def record(self, times: Array, rows: Array) -> None:
        degree = 5 if len(times) > 5 else 3
        inside = (times[0] <= self.times) & (self.times <= times[-1])
        self.outputs[inside] = make_interp_spline(times, rows, degree, check_finite=False)(self.times[inside])

        parts = rows[:, self._sources]
        sources = np.concatenate([parts[:, ::2] + 1j * parts[:, 1::2], rows[:, -1:]], axis=1)
        source = make_interp_spline(times, sources, degree, check_finite=False)
        at_readings, turn = [self._integrals], np.exp(self._rates * (times[1] - times[0]))
        for gain in self._gains(source, times[:-1], times[1:]):
            at_readings.append(turn * at_readings[-1] + gain)
        self._integrals = at_readings[-1]

        wanted = self.times[inside]
        before = np.searchsorted(times, wanted, "right") - 1
        integrals = np.array(at_readings)[before] * np.exp(np.multiply.outer(wanted - times[before], self._rates))
        integrals += self._gains(source, times[before], wanted)
        both = np.stack([integrals[:, :-1].real, integrals[:, :-1].imag], axis=2)
        self.outputs[inside, self._sources] = both.reshape(len(wanted), parts.shape[1], WIDTH)
        self.outputs[inside, -1] = integrals[:, -1].real

    def _gains(self, source: Any, starts: Array, stops: Array) -> Array:
        """∫ exp(rate (stop - t)) source(t) dt over each interval, by Gauss's rule."""
        total, lengths = 0, stops - starts
        for point, weight in zip(*leggauss(4), strict=True):
            before_stop = lengths * (1 - point) / 2
            decay = np.exp(np.multiply.outer(before_stop, self._rates))
            total = total + weight / 2 * lengths[:, None, None] * decay * source(stops - before_stop)
        return np.asarray(total)
