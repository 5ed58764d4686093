"""The equation of the probe's own coherence, integrated for each delay with the pump and without it."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import qkframework as qk
from qkframework.optics.exchange import blocking_and_shift
from tests.support import Giving

HBAR, HBAR_C = 0.6582119569, 197326.9804
WEAK = 1e-2  # of the pump's density, so that the change is of first order


def _hermitian_basis(size):
    units = np.eye(size**2).reshape(-1, size, size)
    return (units * (1 + 1j) + units.swapaxes(1, 2) * (1 - 1j)) / 2


def _every_element(context):
    return [qk.Observable(f"p{place}", matrix) for place, matrix in enumerate(_hermitian_basis(context.spins.size))]


def signals(simulation, delays):
    """Kerr rotation and ellipticity in µrad and the reflectivity change, between infinite barriers."""
    reader = Giving(_every_element)
    reader.name = "every-element"
    pumped = simulation.replace(probe=None, impurity_response=True, stop=f"{max(delays) + 7} ps", step="0.02 ps")
    problem = pumped.plan().problem
    run = pumped.including(reader).run()
    spins, holes = problem.spins, problem.spins.size // 2

    basis = _hermitian_basis(spins.size)
    density = np.tensordot([run[f"p{place}"] for place in range(len(basis))], basis, (0, 0))
    parts = density.reshape(-1, 2, holes, 2, holes)
    rho = np.kron(np.einsum("tahbh->tab", parts), np.eye(holes)) + np.kron(np.eye(2), np.einsum("tahak->thk", parts))
    rho *= problem.density
    blocking, exchange = blocking_and_shift(problem.excitons)
    material = simulation.well.material
    coupling = material["j_sd"].m_as("meV nm^3") * spins.electron + material["j_pd"].m_as("meV nm^3") / 3 * spins.hole
    tilt = problem.impurity_density * np.tensordot(run.impurity_tilt.values, coupling, 1)
    left = CubicSpline(run.time, np.stack([blocking * rho, exchange * rho + tilt], axis=1))

    ket = spins.ket
    dipoles = np.transpose([ket(0.5, 0.5) / 3**0.5 - ket(-0.5, 1.5), ket(0.5, -1.5) - ket(-0.5, -0.5) / 3**0.5])
    heavy = np.transpose([ket(-0.5, 1.5), ket(0.5, -1.5)])
    middle = np.trace(heavy.T @ problem.hamiltonian @ heavy).real / 2
    centre = middle + simulation.probe.detuning.m_as("meV")
    damping = simulation.optics.broadening.m_as("meV") * spins.identity + HBAR / 2 * problem.jump_rate
    hamiltonian = problem.hamiltonian - centre * spins.identity - 1j * damping

    index, cap = simulation.optics.refractive_index, simulation.optics.cap.m_as("nm")
    surface, radiative = (1 - index) / (1 + index), HBAR / (2 * simulation.optics.lifetime.m_as("ps"))
    trip = np.exp(2j * index * (problem.photon_energy + centre) * cap / HBAR_C)
    sigma = simulation.probe.field_fwhm.m_as("ps") / np.sqrt(8 * np.log(2))

    def read(delay, share):
        def change(time, state):
            coherence, probe = state[:-3], np.exp(-(((time - delay) / sigma) ** 2) / 2)
            blocked, shift = share * left(time) * (time > problem.start)
            at_well = probe + 1j * radiative * (1 - surface * trip) * (dipoles.conj().T @ coherence)
            slope = (hamiltonian + shift) @ coherence - (spins.identity - blocked) @ dipoles @ at_well
            emitted = (1 - surface**2) * trip * 1j * radiative * (dipoles.conj().T @ coherence)
            plus, minus = surface * probe + emitted
            readings = (
                (plus.conj() * minus).imag,
                (abs(plus) ** 2 - abs(minus) ** 2) / 2,
                abs(plus) ** 2 + abs(minus) ** 2,
            )
            return np.append(slope / (1j * HBAR), readings)

        start = np.zeros(spins.size + 3, dtype=complex)
        span = delay - 6 * sigma, delay + 6
        return solve_ivp(change, span, start, "DOP853", rtol=1e-9, atol=1e-11, max_step=sigma).y[-3:, -1].real

    changes = np.array([(read(delay, WEAK) - read(delay, -WEAK)) / (2 * WEAK) for delay in delays])
    return (changes * [1e6, 1e6, 1] / read(0, 0)[2]).T
