"""The quantum kinetic equations, term by term, from the paper's numbers.

It uses no block, channel or spin matrix of the framework: only its nodes and form factors, which have tests of their
own. The impurity operators are 1, Sx, Sy and Sz on either side, whose span is closed under [., H_Mn].
"""

from itertools import product

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

HBAR, BOLTZMANN, BOHR_MAGNETON, OVERLAP = 0.6582119569, 0.08617333262, 0.05788381806, 1.5


def spin(size):
    m = (size - 1) / 2 - np.arange(size)
    up = np.diag(np.sqrt((size**2 - 1) / 4 - m[1:] * (m[1:] + 1)), 1)
    return np.array([(up + up.T) / 2, (up - up.T) / 2j, np.diag(m)])


def solve_reduced(simulation, times):
    """For CdMnTe with the default interactions and one Gaussian pulse."""
    [pulse], nodes = simulation.pulses, simulation.plan().equations.nodes
    e, w, forms, bright = nodes.energy, nodes.weight, nodes.form_factors(), range(nodes.bright_count)
    n, d = 4 * simulation.well.material.mn_fraction / 0.648**3, simulation.well.width.m_as("nm")
    field = BOHR_MAGNETON * simulation.magnetic_field.m_as("T")

    holes = [0, 1, 2, 3] if simulation.hole_spin == "dynamic" else [0, 3]
    s, J, S = np.kron(spin(2), np.eye(len(holes))), np.kron(np.eye(2), spin(4)[:, holes][:, :, holes]), spin(6)
    one = np.eye(2 * len(holes))
    heavy = np.diag(np.abs(np.diag(J[2])) > 1) @ one
    C = np.array([110 * one, *(-15 * s), 7 * one, *(60 * J / 3)])
    B, side = [np.eye(6), *S] * 2, [0] * 4 + [1] * 4
    h_mn = 2 * np.tensordot(field, S, 1)
    mu = expm(-h_mn / (BOLTZMANN * simulation.temperature.m_as("K")))
    mu /= np.trace(mu)
    moment = np.array([[np.trace(mu @ left @ right) for right in B] for left in B])
    mix = np.zeros((8, 8), dtype=complex)
    for j, k in product(range(8), repeat=2):
        if side[j] == side[k]:
            mix[j, k] = np.trace((B[j] @ h_mn - h_mn @ B[j]) @ B[k]) / np.trace(B[k] @ B[k])
    F = np.array([[forms[side[j] + side[k]] for k in range(8)] for j in range(8)])

    H = np.tensordot(field, -1.64 * s - 2 * 0.64 * J, 1) + n * sum(np.trace(mu @ B[j]) * C[j] for j in range(8))
    if simulation.hole_spin == "dynamic":
        H = H + simulation.well.hh_lh_splitting.m_as("meV") * (one - heavy)

    def ket(electron, hole):
        return 1.0 * ((np.diag(s[2]) == electron) & (np.diag(J[2]) == hole))

    minus, plus = ket(0.5, -1.5) - ket(-0.5, -0.5) / 3**0.5, -ket(-0.5, 1.5) + ket(0.5, 0.5) / 3**0.5
    dipole = pulse.jones_vector @ np.array([minus - plus, 1j * (minus + plus)]) / 2**0.5
    H = H - (np.vdot(heavy @ dipole, H @ heavy @ dipole).real + pulse.detuning.m_as("meV")) * one
    sigma = pulse.field_fwhm.m_as("ps") / np.sqrt(8 * np.log(2))

    count, size = len(e), len(one)
    shapes = [(len(bright), size), (len(bright), count, 8, size), (count, size, size), (count, count, 8, size, size)]
    ends = np.cumsum([np.prod(shape) for shape in shapes])

    def unpack(state):
        return [part.reshape(shape) for part, shape in zip(np.split(state, ends[:-1]), shapes, strict=True)]

    def derivative(t, state):
        (Y, q, P, R), change = unpack(state), np.zeros_like(state)
        dY, dq, dP, dR = unpack(change)
        envelope = HBAR * np.exp(-(t**2) / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi))
        dP += H @ P - P @ H
        for a, b in product(range(count), repeat=2):
            dP[a] += n / d * (C @ R[b, a] - R[a, b] @ C).sum(axis=0)
            dR[a, b] += (e[a] - e[b]) * R[a, b] + H @ R[a, b] - R[a, b] @ H + np.tensordot(mix, R[a, b], 1)
            dR[a, b] += OVERLAP * w[a] * np.tensordot(F[:, :, a, b] * moment, C @ P[b], 1)
            dR[a, b] -= OVERLAP * w[b] * np.tensordot(F[:, :, a, b] * moment.T, P[a] @ C, 1)
        for x, strength in zip(bright, nodes.oscillator_amplitude, strict=True):
            D = envelope * strength * dipole
            dY[x] += -D + e[x] * Y[x] + H @ Y[x]
            dP[x] += np.outer(Y[x], D.conj()) - np.outer(D, Y[x].conj())
            for b in range(count):
                dY[x] += n / d * w[b] * np.einsum("jmn,jn->m", C, q[x, b])
                dq[x, b] += (
                    e[b] * q[x, b] + q[x, b] @ H.T + mix @ q[x, b] + OVERLAP * (F[:, :, b, x] * moment) @ (C @ Y[x])
                )
                dR[x, b] -= w[b] * D[:, None] * q[x, b].conj()[:, None, :]
                dR[b, x] += w[b] * q[x, b][:, :, None] * D.conj()
        return change / (1j * HBAR)

    run = solve_ivp(
        derivative,
        (times[0], times[-1]),
        np.zeros(ends[-1], complex),
        "DOP853",
        times,
        rtol=1e-8,
        atol=1e-10,
        max_step=sigma,
    )
    _, _, P, R = map(np.array, zip(*map(unpack, run.y.T), strict=True))
    return {
        "population": np.einsum("tamm->t", P).real,
        "electron_spin": np.einsum("imn,tanm->ti", s, P).real,
        "hole_spin": np.einsum("imn,tanm->ti", J, P).real,
        "kinetic_energy": np.einsum("a,tamm->t", nodes.kinetic_energy, P).real,
        "total_correlation_energy": n / d * np.einsum("jmn,tabjnm->t", C, R).real,
    }
