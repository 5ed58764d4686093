"""The complete equations of motion of the coherence Y, the densities P and the impurities μ(z).

    iħ dY_x/dt = -D_x + (e_x + H_x) Y_x + ∫n dz Σ_b Tr_imp(V_xb Q_b)
    iħ dP_a/dt = H_a P_a + ∫n dz Σ_b Tr_imp(V_ab G_ba) + Y_a D_a† + (iħ/2) Σ L P_a L†      - h.c.
    iħ dμ/dt   = h μ + ρ Σ_ab Tr_spin(V_ab G_ba)                                           - h.c.

    V_ab = Σ_s |u_s(z)|² f_s(a,b) Σ C ⊗ B      H = H_0(t) + ∫n dz Tr_imp(V_aa (μ - μ_0))
    H_a  = H - iħ Γ_a/2                        h = h_0 + ρ Σ_a Tr_spin(V_aa P_a)

The L are the jump operators, and Γ_a is Σ L†L plus the losses at node a. Q and G move in `correlations`, and
independent disorder adds a pair of its own. All but μ is divided by the exciton density ρ. The state holds
(μ - μ_0)/ρ: that keeps its digits at any density, and at ρ = 0, which freezes the impurities, it still counts the spin
and energy that are handed to them.
"""

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.layout import Layout, Variable
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.full.correlations import Correlations, Instant, Map
from qkframework.levels.full.depths import Depths
from qkframework.levels.full.harmonics import Orbits
from qkframework.levels.full.scatterers import Scatterers
from qkframework.levels.full.symmetry import SpinSpace
from qkframework.physics.nodes import Nodes


class Model:
    """A problem as this level discretises it."""

    def __init__(self, problem: Problem, nodes: Nodes, space: SpinSpace, depths: Depths, harmonics: int) -> None:
        self.problem, self.nodes, self.space, self.depths = problem, nodes, space, depths
        self.orbits, self.readout = Orbits.of(nodes), Readout(problem, nodes)
        self.density = problem.density if problem.options["impurity_dynamics"] else 0.0  # ρ
        self.families = [Scatterers.impurities(space, depths, harmonics)]
        if len(disorder := Scatterers.disorder(problem, space)):
            self.families.append(disorder)

        self.jumps = space.restrict(problem.jump_operators)
        self.damping = space.restrict(problem.total_loss(nodes) + problem.jump_rate)  # Γ_a
        _, self.layout = self.layouts(len(nodes) - nodes.bright_count)

    def orbit_count(self, weighted: int) -> int:
        """On a grid like this one, but with so many nodes besides the bright ones."""
        bright = self.nodes.bright_count
        return bright + (len(self.orbits) - bright) * weighted // (len(self.nodes) - bright)

    def layouts(self, weighted: int) -> tuple[Layout, Layout]:
        """For such a grid: the first part of the state, from which outputs are read, and the whole state."""
        bright, spin = self.nodes.bright_count, len(self.space.carriers)
        observed = [
            Variable("coherence", (bright, spin), "", complex, "Y, on the spin states reached"),
            Variable("density", (bright + weighted, spin, spin), "", complex, "P"),
            Variable("impurity_change", self.depths.state.shape, "nm^2", complex, "(μ - μ0)/density"),
        ]
        if count := len(self.readout.integrals):
            observed.append(Variable("integrals", (count,), "", complex, "the outputs that remember the past"))
        correlations = [own for family in self.families for own in family.variables(self.orbit_count(weighted))]
        return Layout(observed), Layout([*observed, *correlations])


class Motion:
    """The right-hand side. `map_tasks` is a `map` that may use threads."""

    def __init__(self, model: Model) -> None:
        self.model, problem, orbits = model, model.problem, model.orbits
        self.correlations = [
            Correlations(family, orbits, model.damping[orbits.node], model.jumps, problem.tolerance / 10)
            for family in model.families
        ]
        self._energy = model.nodes.energy[model.nodes.bright]
        self._amplitude = model.nodes.oscillator_amplitude
        self._integrands = model.space.restrict(model.readout.integrals.operators)
        # V_aa, which is the same at every node
        sites, impurity, spin = *model.depths.state.shape[:2], len(model.space.carriers)
        self._contact = model.families[0].couplings.sum(axis=(0, 2)).reshape(sites, spin, impurity, spin, impurity)

    def __call__(self, time: float, state: Array, slope: Array, map_tasks: Map = map) -> None:
        """Write d(state)/dt into `slope`."""
        model, problem = self.model, self.model.problem
        values, slopes = model.layout.unpack(state), model.layout.unpack(slope)
        y, p, change = values["coherence"], values["density"], values["impurity_change"]
        drive = np.outer(self._amplitude, problem.drive(np.array([time]))[0, model.space.carriers])
        now = Instant(drive, y, p, self._hamiltonian(time, change))
        mu = model.depths.state + model.density * change
        exchange = self.exchange_field(p)

        with_impurities, *with_disorder = self.correlations
        h = problem.impurity_hamiltonian + model.density * exchange
        collected, flow, torque = with_impurities.move(now, mu, h, values, slopes, map_tasks)
        for correlations in with_disorder:
            one = np.ones((len(correlations.family), 1, 1))  # the state of a scatterer without a spin
            added = correlations.move(now, one, 0 * one, values, slopes, map_tasks)
            collected, flow = collected + added.on_coherence, flow + added.on_density

        damped = now.hamiltonian - 0.5j * HBAR * model.damping  # H_a
        precessing = self._energy[:, None] * y + np.einsum("xst,xt->xs", damped[: len(y)], y)
        slopes["coherence"][:] = (precessing + collected - drive) / (1j * HBAR)

        half = damped @ p
        for jump in model.jumps:
            half += 0.5j * HBAR * jump @ p @ jump.conj().T
        np.add.at(half, model.orbits.node, flow)
        half[: len(y)] += y[:, :, None] * drive.conj()[:, None]
        slopes["density"][:] = _hermitian_slope(half)

        slopes["impurity_change"][:] = _hermitian_slope(problem.impurity_hamiltonian @ change + exchange @ mu + torque)

        if integrals := model.readout.integrals:
            sources = np.einsum("ma,mst,ats->m", integrals.weights, self._integrands, p)
            slopes["integrals"][:] = integrals.rates * values["integrals"] + sources

    def exchange_field(self, density: Array) -> Array:
        """(h - h_0)/ρ, shape (z, impurity, impurity)."""
        return np.einsum("zsmtn,ts->zmn", self._contact, density.sum(axis=0))

    def correlation_energies(self, values: dict[str, Array]) -> Array:
        """One for each plugin."""
        return np.sum([correlations.energies(values) for correlations in self.correlations], axis=0)

    def _hamiltonian(self, time: float, change: Array) -> Array:
        model = self.model
        [modulation] = model.space.restrict(model.problem.modulation(np.array([time])))
        polarised = np.einsum("z,zsmtn,znm->st", model.depths.impurities, self._contact, change)
        return model.space.hamiltonian + modulation + model.density * polarised


def _hermitian_slope(half: Array) -> Array:
    return (half - half.conj().swapaxes(-1, -2)) / (1j * HBAR)
