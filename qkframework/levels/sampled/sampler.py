"""One sample, from its seed to its readings. A Sampler holds small, plain arrays, as it travels to the workers."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import fft, sparse
from scipy.interpolate import make_interp_spline

from qkframework.base.constants import Array
from qkframework.contracts.readout import Readout
from qkframework.levels.sampled import kernels
from qkframework.levels.sampled.fields import Fields, form_factor_table
from qkframework.levels.sampled.mesh import Mesh
from qkframework.levels.sampled.propagation import Pairing, Propagator
from qkframework.levels.sampled.schedule import Stretch, light_gains


class Sample(NamedTuple):
    """The arguments of `Readout.series`."""

    readings: Array
    coherence: Array
    correlation_energy: Array
    impurity_energy: Array


@attrs.frozen(eq=False)
class Sampler:
    seed: int
    times: Array  # of the outputs, in any order
    mesh: Mesh
    fields: Fields
    pairing: Pairing
    form_factors: tuple[Array, Array]
    hamiltonian: Array
    schedule: list[tuple[Stretch, Array | None]]  # each stretch with its gains from the light
    probes: Any  # the reading, as a sparse matrix on the densities of shape (state, state, cell)
    spin_size: int

    @classmethod
    def of(cls, readout: Readout, mesh: Mesh, fields: Fields, stretches: list[Stretch], times: Array) -> "Sampler":
        problem, states = readout.problem, fields.states
        return cls(
            problem.options["seed"],
            times,
            mesh,
            fields,
            Pairing.of(fields),
            form_factor_table(problem.excitons, mesh.reach),
            problem.hamiltonian[np.ix_(states, states)],
            [(stretch, light_gains(problem, states, stretch)) for stretch in stretches],
            _probes(readout, states),
            problem.spins.size,
        )

    def __call__(self, index: int) -> Sample:
        propagator, cells = self.propagator(index), self.mesh.members()
        row = self.read(propagator, cells, self.schedule[0][0].start)
        outputs = np.zeros((len(self.times), len(row)))
        handed = 0.0
        for stretch, gains in self.schedule:
            propagator.set_step(stretch.step)
            times = stretch.reading_times
            rows = np.tile(row, (len(times), 1))
            for leg in range(stretch.legs):
                propagator.advance(times[leg], stretch.steps, None if gains is None else gains[leg])
                rows[leg + 1] = row = self.read(propagator, cells, times[leg + 1])
            degree = 5 if stretch.legs >= 5 else 3
            inside = (stretch.start < self.times) & (self.times <= stretch.stop)
            outputs[inside] = make_interp_spline(times, rows, degree)(self.times[inside])
            work = make_interp_spline(times, rows[:, -1], degree).antiderivative()
            outputs[inside, -1] = handed + work(self.times[inside])
            handed += work(stretch.stop)

        sizes = [self.probes.shape[0], *[len(self.hamiltonian)] * 2, len(self.pairing.amplitudes)]
        readings, real, imaginary, correlation_energy, impurity_energy = np.split(outputs, np.cumsum(sizes), axis=1)
        coherence = np.zeros((len(outputs), 1, self.spin_size), dtype=complex)
        coherence[:, 0, self.fields.states] = real + 1j * imaginary
        return Sample(readings, coherence, correlation_energy, impurity_energy[:, 0])

    def propagator(self, index: int) -> Propagator:
        return Propagator(
            self.mesh.kinetic_energy(), self.hamiltonian, self.pairing, self.fields.frequency, self.draw(index)
        )

    def draw(self, index: int) -> Array:
        """The fields of one sample on the mesh, shape (field, points²). They depend on the seed and `index` alone."""
        mesh, fields = self.mesh, self.fields
        shape = mesh.points, mesh.points
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(index,)))
        white = random.standard_normal((fields.noise.max(initial=0) + 1, *shape)) / math.sqrt(mesh.area_per_point)
        transfer = np.sqrt(mesh.kinetic_energy()[:, : mesh.points // 2 + 1] / mesh.dispersion)
        filters = np.array([np.interp(transfer, self.form_factors[0], side) for side in self.form_factors[1]])
        return fft.irfft2(fft.rfft2(white)[fields.noise] * filters[fields.side], shape).reshape(-1, mesh.points**2)

    def read(self, propagator: Propagator, cells: tuple[Array, Array], time: float) -> Array:
        """The reading, the coherence, the correlation energies and the power to the impurities, side by side."""
        amplitudes = propagator.state.reshape(len(self.hamiltonian), -1)
        reading, coherence = (self.probes @ kernels.densities(amplitudes, *cells).ravel()).real, amplitudes[:, 0]
        return np.hstack([reading, coherence.real, coherence.imag, *propagator.energies(time)])


def _probes(readout: Readout, states: Array) -> Any:
    """In a box, K = 0 also receives by scattering. That part is as large as in its six neighbours, and not bright."""
    cells = len(readout.nodes) - 1
    to_nodes = np.eye(cells + 1, cells, -1)
    to_nodes[:2, :2] = [[1, -1 / 6], [0, 1 / 6]]
    to_nodes = sparse.csr_array(to_nodes)
    rows = []
    for probe in readout.probes:
        weights = probe.weights @ to_nodes
        # Tr(O P) = Σ O*_mn P_mn, and a probe's outputs run over its weights first.
        operators = probe.operators[:, states[:, None], states].conj().reshape(len(probe.operators), -1)
        by_operator = np.arange(probe.size).reshape(len(operators), -1)
        rows.append(sparse.kron(operators, weights, format="csr")[by_operator.T.ravel()])
    return sparse.vstack(rows, format="csr")
