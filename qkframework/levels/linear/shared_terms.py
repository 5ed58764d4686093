"""The terms that all linear levels have, as entries of their matrices: everything but the scattering.

    iħ dY_x/dt = -D_x + H_x Y_x + ...        iħ dP_a/dt = [H, P_a] + (a bright: Y_a D_a† - D_a Y_a†) + ...

y and p are the positions of Y and P in the state.
"""

from typing import TYPE_CHECKING

import numpy as np

from qkframework.base.constants import HBAR
from qkframework.base.matrices import significant
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.solvers.sparse import Matrix, Positions

if TYPE_CHECKING:
    from qkframework.levels.linear.equations import LinearEquations


def add_precession(level: "LinearEquations", coherence: SystemBuilder, density: SystemBuilder) -> None:
    """iħ dY_x/dt = (e_x + H) Y_x and iħ dP_a/dt = [H, P_a]. H is diagonal in this basis."""
    y, p, energies = level.positions["coherence"], level.positions["density"], level.basis.energies
    detunings = np.add.outer(level.nodes.energy[level.nodes.bright], energies[level.subspace.states]) / HBAR
    coherence.rates.add(y, y, -1j * detunings)
    coherence.frequency = np.abs(detunings).max(initial=0)
    precession = level.restrict(level.basis.action(-1j * np.diag(energies) / HBAR))
    density.rates.couple(p, p, precession)
    density.frequency = np.abs(precession).max(initial=0)


def add_drive(level: "LinearEquations", excitation: Matrix, injection: list[Matrix]) -> None:
    """iħ dY_x/dt = -D_x and iħ dP_x/dt = Y_x D_x† - D_x Y_x†, for each real component of D in turn."""
    y, p = level.positions["coherence"], level.positions["density"]
    elements, states = level.basis.elements[level.subspace.elements], level.subspace.states
    for k, unit in enumerate(level.drive_units):
        for x, amplitude in enumerate(level.nodes.oscillator_amplitude):
            excitation.add(y[x], Positions(np.array(k)), 1j * amplitude * unit[states] / HBAR)
            # Tr(E (Y D† - D Y†))/iħ = 2 Re(-i D† E Y)/ħ
            factors = -2j * amplitude / HBAR * (unit.conj() @ elements)[:, states]
            injection[k].couple(p[:, x, None], y[x, :, None], factors)


def add_outputs(level: "LinearEquations", coherence: SystemBuilder, density: SystemBuilder) -> None:
    """The readings: Y in the basis of `Spins`, each probe's Σ_a weight_a Tr(O P_a), and the handed energy."""
    p, size = level.positions["density"], level.basis.size
    spinors = Positions(2 * np.arange(level.nodes.bright_count * size).reshape(-1, size).T, 1)
    coherence.reader.couple(spinors, level.spinors, level.basis.vectors[:, level.subspace.states])
    start = 0
    for probe in level.readout.probes:
        rows, nodes = np.nonzero(probe.weights)
        targets = Positions(start + np.arange(probe.size).reshape(-1, len(probe.operators)).T)
        factors = level.basis.coordinates(level.basis.rotate(probe.operators)).real[level.subspace.elements].T
        density.reader.couple(targets[:, rows], p[:, nodes], factors, probe.weights[rows, nodes])
        start += probe.size
    density.reader.add(Positions(np.array([start])), level.positions["impurity_energy"], 1.0)


def add_integrals(level: "LinearEquations", density: SystemBuilder) -> None:
    """dx_m/dt = rate_m x_m + Σ_a weight_ma Tr(O_m P_a). Their readings come last."""
    if not level.integral_count:
        return
    integrals, x, p = level.readout.integrals, level.positions["integrals"], level.positions["density"]
    density.rates.add(x, x, integrals.rates)
    for m, (weights, operator) in enumerate(zip(integrals.weights, integrals.operators, strict=True)):
        factors = level.basis.coordinates(level.basis.rotate(operator))[level.subspace.elements]
        density.rates.add(x[m], p, np.outer(factors, weights))
    first = level.readout.size + 1 + level.energy_count
    density.reader.add(Positions(first + 2 * np.arange(len(integrals)), 1), x, 1.0 + 0j)
    density.frequency = max(density.frequency, np.abs(integrals.rates.imag).max())
    density.damping = max(density.damping, np.abs(integrals.rates.real).max())


def add_relaxation(level: "LinearEquations", coherence: SystemBuilder, density: SystemBuilder) -> None:
    """dY/dt = -½ Σ L†L Y and dP/dt = Σ (L P L† - ½{L†L, P}), for the jump operators L."""
    if term := level.basis.relaxation:
        level.add_spin_term(term, coherence.rates, density.rates)
        frequency, damping = term.bounds()
        coherence.damping += float(np.linalg.norm(term.on_spinors, 2))
        density.frequency += frequency
        density.damping += damping


def add_decay(level: "LinearEquations", coherence: SystemBuilder, density: SystemBuilder) -> None:
    """dY_x/dt = -½ Γ_x Y_x, and dP_a/dt = -½{Γ_a, P_a} + Σ_b (W_ab P_b - W_ba P_a)."""
    y, p, states = level.spinors, level.positions["density"], level.subspace.states
    for _, rates, matrix in level.problem.losses(level.nodes):
        operator = level.basis.rotate(matrix)
        coherence.rates.couple(y, y, -operator[np.ix_(states, states)] / 2, rates[level.nodes.bright])
        density.rates.couple(p, p, level.restrict(level.basis.action(-operator / 2)), rates)
        fastest = rates.max() * np.linalg.norm(operator, 2)
        coherence.damping += fastest / 2
        density.damping += fastest
    if (flows := level.problem.transition_rates(level.nodes)) is not None:
        flows = flows * significant(flows)
        flows -= np.diag(flows.sum(axis=0))
        final, initial = np.nonzero(flows)
        density.rates.add(p[:, final], p[:, initial], flows[final, initial])
        density.allow_for_rates(np.abs(np.diag(flows)).max())
