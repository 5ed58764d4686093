"""The level `markov`: golden-rule scattering, with no memory.

Light puts excitons at exactly K = 0, from where they reach only discrete *shells*; these are followed exactly.
A grid takes what is spread over energy, and a cell that jumps is shared among the cells that it then overlaps.
"""

import math
from functools import cached_property
from itertools import product

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.base.matrices import SAME_ENERGY, closures, group_energies, significant
from qkframework.contracts.blocks import Transitions
from qkframework.contracts.grid import cell_bounds, even_points, finest_feature, hand_set
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import trial_nodes
from qkframework.levels.linear.builder import SystemBuilder
from qkframework.levels.linear.custom import warn_if_incomplete
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.equations import LinearEquations
from qkframework.levels.linear.subspace import find_subspace
from qkframework.levels.markov.jumps import Jump, Jumps
from qkframework.physics.nodes import Nodes
from qkframework.solvers.sparse import Matrix, Positions

Moves = list[tuple[Array, Array, Array]]  # nodes that jump, the nodes where they land, and the share that does so
_MOST_SHELLS = 20_000
_MOST_SHELLS_WITH_TRANSITIONS = 1000  # whose rates are a dense matrix


class Markov(LinearEquations):
    scatters_coherence = False

    def __init__(self, problem: Problem) -> None:
        if problem.options["frequency_shift"] and problem.lights:
            raise InputError(
                "levels.markov.frequency_shift",
                "the shift diverges at K = 0, where light creates excitons. Start from an initial distribution.",
            )
        self.problem, basis = problem, Eigenbasis(problem)
        self.jumps = Jumps(problem, basis)
        self.subspace = find_subspace(problem, basis, np.eye(basis.size, dtype=bool), self.jumps.links(basis.size**2))
        warn_if_incomplete(problem, "markov", "the energies that the scattering conserves")
        self.shells, overflow = self._find_shells()
        self.points = self._grid_points() if overflow or problem.initial or problem.has(Transitions) else 0
        count = len(self.shells) + self.points * len(problem.excitons.names)
        super().__init__(problem, basis, self.subspace, count)
        entries = sum(int(self.restrict(np.abs(jump.gain).sum(axis=0) > 0).sum()) for jump in self.jumps.all)
        self.memory += 200 * entries * count * len(problem.excitons.names)
        self.entries += 3 * entries * count * len(problem.excitons.names)
        self.seconds = self.time_for(np.ptp(basis.energies) / HBAR + 5 + 3 * self._jump_count() / problem.duration)
        self.discretisation |= {"shells": len(self.shells), "joined_frequencies": self.jumps.joined}

    @cached_property
    def shell_numbers(self) -> dict[tuple[int, int], int]:
        return {key: number for number, key in enumerate(self.shells)}

    @cached_property
    def thresholds(self) -> Array:
        """The kinetic energies from which a jump reaches the bottom of a parabola."""
        offsets = self.problem.excitons.offsets
        energies = np.add.outer([jump.energy for jump in self.jumps.all], np.subtract.outer(offsets, offsets)).ravel()
        return group_energies(np.abs(energies[np.abs(energies) < self.problem.cutoff]))[0]

    @cached_property
    def bounds(self) -> Array:
        """Of the grid's cells. What jumps into a narrow range of losses empties a range just as narrow."""
        edges = self.problem.edges
        images = np.add.outer(self.thresholds, [0, *edges]).ravel() if len(edges) else np.empty(0)
        return cell_bounds(self.problem, self.points, images)

    @cached_property
    def nodes(self) -> Nodes:
        bounds = self.bounds
        shells = list(self.shells.values())[trial_nodes(self.problem).bright_count :]
        return Nodes.build(self.problem.excitons, (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds), shells)

    def add_scattering(
        self, coherence: SystemBuilder, density: SystemBuilder, injection: list[Matrix], energies: Positions
    ) -> None:
        p, states = self.positions["density"], range(len(self.problem.excitons.names))
        scattering = Matrix()
        for jump, first, second in product(self.jumps.all, states, states):
            self._add_jump(jump, first, second, scattering, density)
        size = density.layout.size
        matrix = scattering.build(size, size).tocoo()
        density.rates.add(Positions(matrix.row), Positions(matrix.col), matrix.data)
        density.allow_for_rates(np.abs(matrix.diagonal()).max(initial=0))

        for first in states if self.problem.options["frequency_shift"] else ():
            members = np.flatnonzero((self.nodes.state == first) & (self.nodes.weight > 0))
            turning = np.zeros((len(p.index), len(p.index), len(members)))
            for jump, shift in zip(self.jumps.all, self.jumps.shifts(first, self.nodes.cell[members]), strict=True):
                turning += np.tensordot([self.restrict(turn) for turn in jump.turn], shift, (0, 0))
            density.rates.add(p[:, None, members], p[:, members], turning)
            density.frequency += np.abs(turning).sum(axis=1).max(initial=0)

    def _add_jump(self, jump: Jump, first: int, second: int, scattering: Matrix, density: SystemBuilder) -> None:
        """dP_b/dt = γ C P_a C† and dP_a/dt = -½ γ {C†C, P_a}, from the parabola `first` to the parabola `second`."""
        nodes, p, cutoff = self.nodes, self.positions["density"], self.problem.cutoff
        members = np.flatnonzero(nodes.state == first)
        is_cell = nodes.weight[members] > 0
        moves = self._shell_moves(jump, first, second, members[~is_cell])
        moves += self._cell_moves(jump, first, second, members[is_cell])
        source, target, share = (np.concatenate(part) for part in zip(*moves, strict=True))
        source, target, share = source[share > 0], target[share > 0], share[share > 0]
        after = np.clip(self.jumps.landing(jump, first, second, nodes.kinetic_energy[source]), 0, cutoff)
        rates = share * self.jumps.rates(first, second, nodes.kinetic_energy[source], after)
        for rate, gain, loss, handed in zip(rates, jump.gain, jump.loss, jump.handed, strict=True):
            scattering.couple(p[:, source], p[:, source], self.restrict(loss), rate)
            scattering.couple(p[:, target], p[:, source], self.restrict(gain), rate)
            handed = handed[None, self.subspace.elements]
            density.rates.couple(self.positions["impurity_energy"][:, None], p[:, source], handed, rate)

    def _shell_moves(self, jump: Jump, first: int, second: int, source: Array) -> Moves:
        """A shell lands on a shell. If there is none, two cells share it so that number and energy are kept."""
        after = self.jumps.landing(jump, first, second, self.nodes.kinetic_energy[source])
        share = 1.0 * (after >= 0) * (after <= self.problem.cutoff)
        if self.problem.options["half_rate"]:
            share[after == 0] = 0.5
        shell = np.array([self.shell_numbers.get(_key(second, energy), -1) for energy in after.tolist()], dtype=int)
        moves = [(source, shell, share * (shell >= 0))]
        if self.points:
            position = np.interp(after, (self.bounds[:-1] + self.bounds[1:]) / 2, np.arange(self.points))
            below = np.minimum(position.astype(int), self.points - 2)
            cell, share = self._first_cell(second) + below, share * (shell < 0)
            moves += [(source, cell, share * (below + 1 - position)), (source, cell + 1, share * (position - below))]
        return moves

    def _cell_moves(self, jump: Jump, first: int, second: int, source: Array) -> Moves:
        """The moved cells and the grid cut each other into pieces. Each piece has one source and one target."""
        if not self.points:
            return []
        moved = self.jumps.landing(jump, first, second, self.bounds)
        cuts = np.union1d(moved, self.bounds)
        cuts = cuts[(cuts >= max(moved[0], 0)) & (cuts <= min(moved[-1], self.bounds[-1]))]
        middles, lengths = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
        middles, lengths = middles[lengths > SAME_ENERGY], lengths[lengths > SAME_ENERGY]
        leaves, lands = np.searchsorted(moved, middles) - 1, np.searchsorted(self.bounds, middles) - 1
        return [(source[leaves], self._first_cell(second) + lands, lengths / np.diff(moved)[leaves])]

    def _first_cell(self, state: int) -> int:
        return len(self.shells) + state * self.points

    def _find_shells(self) -> tuple[dict[tuple[int, int], tuple[int, float]], bool]:
        """The shells in the order of the jumps that it takes to get there, and whether there are too many."""
        problem, nodes, count = self.problem, trial_nodes(self.problem), len(self.subspace.elements)
        shells = {_key(state, 0.0): (int(state), 0.0) for state in nodes.state[nodes.bright]}
        filled = {key: np.ones(count, dtype=bool) for key in shells}
        gains = [significant(self.restrict(np.abs(jump.gain).sum(axis=0))) for jump in self.jumps.all]
        in_place = self.subspace.links.copy()
        for jump in self.jumps.all:
            in_place |= significant(self.restrict(np.abs(jump.loss).sum(axis=0)))
        in_place = closures(in_place)
        moves = [(jump.energy, in_place @ gain) for jump, gain in zip(self.jumps.all, gains, strict=True)]
        offsets = problem.excitons.offsets.tolist()
        most = _MOST_SHELLS_WITH_TRANSITIONS if problem.has(Transitions) else _MOST_SHELLS

        # No exciton jumps more often than a Poisson process at the fastest rate does.
        expected = self._jump_count()
        frontier = list(shells) if problem.lights else []
        for _ in range(math.ceil(expected + 6 * math.sqrt(expected) + 10)):
            grown = {}
            for key, (energy, move) in product(frontier, moves):
                state, before = shells[key]
                arriving = move @ filled[key]
                for second, offset in enumerate(offsets):
                    after = before + offsets[state] - offset - energy
                    target = _key(second, after)
                    if target[1] < 0 or after > problem.cutoff:
                        continue
                    if np.count_nonzero(arriving > filled.get(target, False)):
                        shells.setdefault(target, (second, max(after, 0.0)))
                        filled[target] = grown[target] = arriving | filled.get(target, False)
            if len(shells) > most or not (frontier := list(grown)):
                break
        return shells, len(shells) > most

    def _jump_count(self) -> float:
        """A bound on the mean number of jumps that change an exciton's kinetic energy."""
        excitons = self.problem.excitons
        scale = 2 * math.pi / HBAR * self.problem.scattering.scale * excitons.densities_of_states.sum()
        changing = [jump for jump in self.jumps.all if abs(jump.energy) > SAME_ENERGY or len(excitons.names) > 1]
        return scale * self.problem.duration * sum(np.abs(jump.loss).sum(axis=0).max() for jump in changing)

    def _grid_points(self) -> int:
        """Errors are of second order in the spacing, but of first order in how far a threshold lies inside a cell."""
        problem = self.problem
        scale = min(finest_feature(problem), 1.0)
        if problem.has(Transitions):  # which blur the thresholds
            return hand_set(problem, even_points(problem))
        allowed = 0.3 * scale * problem.tolerance / max(1, self._jump_count() / 100) ** 0.5
        # The shift's logarithms, too, are resolved to first order only.
        spacing = min(math.sqrt(problem.tolerance), 5 * problem.tolerance if problem.options["frequency_shift"] else 1)
        points = np.arange(1000) + math.ceil(problem.cutoff / (scale * spacing))
        while True:
            cells = np.outer(points / problem.cutoff, self.thresholds)
            misfit = np.abs(cells - cells.round()).max(axis=1, initial=0) * problem.cutoff / points
            if (misfit <= allowed).any():
                return hand_set(problem, int(points[np.argmax(misfit <= allowed)]))
            points += max(1000, points[0] // 100)


def _key(state: int, kinetic_energy: float) -> tuple[int, int]:
    return int(state), round(kinetic_energy * 1e8)
