"""Finds the plugins that can have no effect on a run, because no exciton ever gets to where they act."""

from collections.abc import Iterable

import attrs
import numpy as np
from scipy.linalg import orth

from qkframework.base.constants import Array
from qkframework.base.errors import warn
from qkframework.contracts import blocks, terms
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes

_NEGLIGIBLE = 1e-9
_TRIAL_CELLS = 400
_OTHER_SPINS = "it is zero for every spin state that the excitons can reach"


def warn_of_idle_plugins(problem: Problem, plugins: Iterable[str], scatters: bool) -> list[str]:
    """Warn of those of the `plugins` that can have no effect, and return their keys.

    `scatters` says whether the level lets disorder do more than give a mean field.
    """
    plugins = list(plugins)
    if not plugins or problem.has(blocks.Custom):  # which may take excitons anywhere
        return []
    reach = _Reach.of(problem, scatters)
    idle = []
    for plugin in plugins:
        reasons = [reach.why_idle(plugin, block) for owner, block in problem.blocks if owner == plugin]
        if all(reasons):
            why = ", and ".join(dict.fromkeys(reasons)) or "it gives no term for this input"
            message = f"model.interactions: {plugin!r} can have no effect on this run, because {why}."
            warn(message)
            idle.append(f"plugins.{plugin}")
    return idle


@attrs.frozen(eq=False)
class _Reach:
    """Where the excitons of a run can get to. In doubt, a place counts as reached."""

    problem: Problem
    scatters: bool
    nodes: Nodes  # a trial grid
    occupied: Array  # whether each node can hold excitons
    spin_states: Array  # orthonormal columns that span the reachable spin states

    @classmethod
    def of(cls, problem: Problem, scatters: bool) -> "_Reach":
        edges = np.union1d(np.linspace(0, problem.cutoff, _TRIAL_CELLS + 1), problem.edges)
        nodes = Nodes.build(problem.excitons, (edges[:-1] + edges[1:]) / 2, np.diff(edges))
        # Only light fills the nodes at K = 0. Scattering may fill all the others.
        occupied = nodes.bright & bool(problem.lights)
        if problem.has(blocks.Transitions) or (scatters and len(problem.scattering)):
            occupied |= ~nodes.bright
        elif problem.initial is not None:
            shares, _ = problem.initial_density(nodes)
            occupied |= shares > _NEGLIGIBLE
        return cls(problem, scatters, nodes, occupied, _reachable_spin_states(problem, nodes, scatters))

    def why_idle(self, plugin: str, block: blocks.Block) -> str:
        """Why a block can have no effect. The text is empty if it can have one."""
        problem, spins = self.problem, self.problem.spins
        has_impurities = any(layer.density for layer in problem.layers)
        match block:
            case blocks.CarrierHamiltonian():
                return self._unless_it_acts(terms.hamiltonian(block, spins.size))
            case blocks.JumpOperators():
                return self._unless_it_acts(terms.jump_operators(block, spins))
            case blocks.TimeDependentHamiltonian():
                term = terms.modulation(plugin, block, spins)
                if term.stop <= problem.start or term.start >= problem.stop:
                    return f"it is off from the start at {problem.start:.3g} ps to the stop at {problem.stop:g} ps"
                return self._unless_it_acts(term.matrix)
            case blocks.WaveVectorHamiltonian():
                with terms.blaming(plugin, block):
                    matrices = terms.wave_vector_hamiltonian(block, *_wave_vectors(self.nodes, self.occupied), spins)
                return "" if self._acts(matrices) else "it is zero at every wave vector that the excitons can reach"
            case blocks.ImpurityHamiltonian() | blocks.ImpurityCoupling() if not has_impurities:
                return "the sample holds no impurities"
            case blocks.ImpurityHamiltonian():
                acts = problem.products and terms.hamiltonian(block, len(spins.impurity_identity)).any()
                return "" if acts else "it is zero, or nothing couples the excitons to the impurities"
            case blocks.ImpurityCoupling():
                return self._unless_it_acts(np.array([part.carrier for part in terms.products(plugin, block, spins)]))
            case blocks.Disorder() if not self.scatters:
                return "this level has no scattering"
            case blocks.Disorder():
                return "" if terms.random_potential(plugin, block, spins).covariance.any() else "it is zero"
            case blocks.Loss():
                return self._why_nothing_is_lost(plugin, block)
        return ""

    def _why_nothing_is_lost(self, plugin: str, block: blocks.Loss) -> str:
        with terms.blaming(plugin, block):
            rates, operator = terms.loss(block, self.nodes, self.problem.spins)
        if rates[self.occupied].any():
            return self._unless_it_acts(operator)
        if rates.any() and not rates[~self.nodes.bright].any():
            return "it acts only at K = 0, which light alone can fill. Radiative decay needs a refractive_index here"
        return "its rate is zero at every kinetic energy that the excitons can reach"

    def _acts(self, matrices: Array) -> bool:
        if not matrices.any():
            return False
        return bool(np.abs(matrices @ self.spin_states).max(initial=0) > _NEGLIGIBLE * np.abs(matrices).max())

    def _unless_it_acts(self, matrices: Array) -> str:
        return "" if self._acts(matrices) else _OTHER_SPINS


def _wave_vectors(nodes: Nodes, chosen: Array) -> tuple[Array, Array]:
    """K_x and K_y for the chosen nodes, each in another direction, and for K = 0."""
    wave_number = np.append(nodes.wave_number[chosen], 0)
    angle = np.arange(len(wave_number))
    return wave_number * np.cos(angle), wave_number * np.sin(angle)


def _reachable_spin_states(problem: Problem, nodes: Nodes, scatters: bool) -> Array:
    """The smallest space that holds the excited spin states and that no term leads out of."""
    jumps = problem.jump_operators
    matrices = [problem.hamiltonian, *jumps, *(jumps.conj().swapaxes(1, 2) @ jumps)]
    matrices += [term.matrix for term in problem.modulations_between(problem.start, problem.stop)]
    matrices += [operator for _, _, operator in problem.losses(nodes)]
    if scatters:
        matrices += list(problem.scattering.carrier)
    if problem.has(blocks.WaveVectorHamiltonian):
        matrices += list(problem.wave_vector_hamiltonian(*_wave_vectors(nodes, ~nodes.bright))[::40])
    matrices = [matrix / np.abs(matrix).max() for matrix in matrices if matrix.any()]

    states = np.column_stack([problem.initial_spin_state, *(light.dipole for light in problem.lights)])
    for _ in range(problem.spins.size):
        if states.any():
            states = orth(np.hstack([states, *(matrix @ states for matrix in matrices)]), _NEGLIGIBLE)
    return states
