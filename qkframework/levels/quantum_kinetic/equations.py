"""The quantum kinetic equations exactly as docs/theory.md writes them, dense and slow, for tiny grids.

It shares nothing with the compiled path beyond the Problem, the nodes and the outputs, which makes it a check.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import lstsq

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.base.units import Quantity, parse_unit
from qkframework.contracts.blocks import Custom
from qkframework.contracts.grid import parabola_rule
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.contracts.terms import derivatives
from qkframework.physics.nodes import Nodes
from qkframework.physics.well import ENVELOPE_OVERLAP


def solve_plain(simulation: Any, times: Array) -> dict[str, Array]:
    """The variables of a Simulation's result at `times` in ps, on its hand-set `grid_points`."""
    problem = simulation.plan(f"{times[-1]} ps").problem
    if problem.grid_points is None:
        raise InputError("numerics.grid_points", "the plain equations need a hand-set grid.")
    equations = PlainEquations(problem)
    state, states = equations.layout.initial(), np.zeros((len(times), equations.layout.size))
    for start, stop in pairwise(problem.breaks()):
        step = min((light.time_scale for light in problem.lights_between(start, stop)), default=np.inf)
        run = solve_ivp(
            equations, (start, stop), state, "DOP853", dense_output=True, rtol=1e-9, atol=1e-11, max_step=step
        )
        for index in np.flatnonzero((start <= times) & (times <= stop)):
            states[index] = run.sol(times[index])
        state = run.y[:, -1]
    return equations.observe(states)


class PlainEquations:
    """Indices: a, b nodes; x bright nodes; j, k products; m, n, l spin states."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        nodes = self.nodes = Nodes.build(problem.excitons, *parabola_rule(problem, problem.grid_points or 0))
        one, products = problem.spins.identity, problem.products
        # mix(X) needs [B_j, H_Mn] among the B_j, so operators with no carrier part are added until that holds.
        parts = [(product.side, product.carrier, product.impurity, product.plugin) for product in products]
        mixes, h_mn = [], problem.impurity_hamiltonian
        for side, _, operator, _ in parts:
            commutator = operator @ h_mn - h_mn @ operator
            known = np.array([(other == side) * matrix.ravel() for other, _, matrix, _ in parts])
            factors = list(lstsq(known.T, commutator.ravel(), cond=1e-10)[0])
            rest = commutator - (factors @ known).reshape(h_mn.shape)
            if (size := np.abs(rest).max()) > 1e-10:
                parts.append((side, 0 * one, 1j * rest / size, ""))
                factors.append(-1j * size)
            mixes.append(factors)
        count, d = len(parts), len(one)
        self.mix = np.array([np.pad(row, (0, count - len(row))) for row in mixes]).reshape(count, count)
        sides, self.plugins = np.array([part[0] for part in parts], dtype=int), [part[3] for part in parts]
        self.carrier = np.array([part[1] for part in parts]).reshape(count, d, d)
        impurity = np.array([part[2] for part in parts]).reshape(count, *h_mn.shape)
        self.moments = np.einsum("mn,jnl,klm->jk", problem.impurity_state, impurity, impurity)
        self.form = nodes.form_factors()[np.add.outer(sides, sides)]

        self.hamiltonian = nodes.energy[:, None, None] * one + problem.hamiltonian
        for _, rates, operator in problem.losses(nodes):
            self.hamiltonian = self.hamiltonian - 0.5j * HBAR * rates[:, None, None] * operator
        flows = problem.transition_rates(nodes)
        self.transitions = np.zeros((len(nodes),) * 2) if flows is None else flows - np.diag(flows.sum(axis=0))
        shares, spin_state = problem.initial_density(nodes)
        n, x = len(nodes), nodes.bright_count
        self.layout = Layout(
            [
                Variable("Y", (x, d), dtype=complex),
                Variable("q", (count, x, n, d), dtype=complex),
                Variable("P", (n, d, d), dtype=complex, initial=shares[:, None, None] * spin_state),
                Variable("R", (count, n, n, d, d), dtype=complex),
                Variable("impurity_energy", (1,), dtype=complex),
                *(variable for _, block in problem.blocks_of(Custom) for variable in block.variables),
            ]
        )

    def __call__(self, time: float, state: Array) -> Array:
        values = self.layout.unpack(np.ascontiguousarray(state))
        Y, q, P, R, *_ = values.values()
        C, F, H, w = self.carrier, self.form, self.hamiltonian, self.nodes.weight
        x, adjoint = slice(len(Y)), H.conj().transpose(0, 2, 1)
        D = np.outer(self.nodes.oscillator_amplitude, self.problem.drive(np.array([time]))[0])
        n_over_d = self.problem.impurity_density / self.problem.width
        forward, backward = (ENVELOPE_OVERLAP * F * m[:, :, None, None] for m in (self.moments, self.moments.T))
        mixed = np.tensordot(self.mix, R, 1)

        dY = -D + np.einsum("xmn,xn->xm", H[x], Y) + n_over_d * np.einsum("b,jmn,jxbn->xm", w, C, q)
        dq = np.einsum("bmn,jxbn->jxbm", H, q) + np.tensordot(self.mix, q, 1)
        dq += np.einsum("jkbx,kmn,xn->jxbm", forward[..., x], C, Y)

        dP = H @ P - P @ adjoint + 1j * HBAR * np.tensordot(self.transitions, P, 1)
        dP += n_over_d * (C[:, None] @ R.sum(axis=1) - R.sum(axis=2) @ C[:, None]).sum(axis=0)
        dP[x] += np.einsum("xm,xn->xmn", Y, D.conj()) - np.einsum("xm,xn->xmn", D, Y.conj())

        dR = H[:, None] @ R - R @ adjoint + mixed
        dR += np.einsum("jkab,kbmn->jabmn", forward * w[:, None], C[:, None] @ P)
        dR -= np.einsum("jkab,kamn->jabmn", backward * w, P @ C[:, None])
        dR[:, x] -= np.einsum("b,xm,jxbn->jxbmn", w, D, q.conj())
        dR[:, :, x] += np.einsum("a,jxam,xn->jaxmn", w, q, D.conj())
        handed = -n_over_d * np.einsum("jmn,jabnm->", C, mixed)
        linear = (np.concatenate([np.ravel(part) for part in (dY, dq, dP, dR, handed)]) / (1j * HBAR)).view(float)
        change = np.pad(linear, (0, len(state) - len(linear)))
        shown = values | {"coherence": Y, "density": P, "impurity_state": self.problem.impurity_state}
        for _, block in self.problem.blocks_of(Custom):
            for name, term in derivatives(block, time, shown, self.nodes).items():
                own = self.layout[{"coherence": "Y", "density": "P"}.get(name, name)]
                factor = Quantity(1, parse_unit(block.adds[name])).m_as(parse_unit(own.unit) / parse_unit("ps"))
                self.layout.unpack(change)[own.name] += factor * term
        return change

    def observe(self, states: Array) -> dict[str, Array]:
        problem, readout = self.problem, Readout(self.problem, self.nodes)
        Y, _, P, R, handed, *own = (
            np.array(part) for part in zip(*(self.layout.unpack(s).values() for s in states), strict=True)
        )
        energies = problem.impurity_density / problem.width * np.einsum("jmn,tjabnm->tj", self.carrier, R).real
        by_plugin = energies @ np.equal.outer(np.array(self.plugins, str), np.array(problem.coupling_plugins, str))
        series = readout.series(np.array([readout.measure(density) for density in P]), Y, by_plugin, handed[:, 0].real)
        found = {name: variable.values for name, variable in series.items()}
        for variable, values in zip(self.layout.variables[5:], own, strict=True):
            parts = {"_real": values.real, "_imag": values.imag} if variable.dtype is complex else {"": values}
            found |= {variable.name + suffix: part for suffix, part in parts.items()}
        return found
