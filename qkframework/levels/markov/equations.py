"""The level `markov`: golden-rule scattering, with no memory.

Light puts excitons at exactly K = 0, from where they reach only discrete *shells*; these are followed exactly.
A grid takes what is spread over energy, and shares a shell between its two neighbours, keeping number and energy.
"""

import math
from itertools import product

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.base.matrices import SAME_ENERGY, closures, group_energies, significant
from qkframework.contracts.blocks import Transitions
from qkframework.contracts.grid import cell_bounds, even_points, finest_feature, hand_set
from qkframework.contracts.problem import Problem
from qkframework.levels.linear.custom import warn_if_incomplete
from qkframework.levels.linear.eigenbasis import Eigenbasis
from qkframework.levels.linear.equations import LinearEquations, SystemBuilder
from qkframework.levels.linear.subspace import find_subspace, trial_nodes
from qkframework.levels.markov.jumps import Jump, Jumps
from qkframework.physics.nodes import Nodes
from qkframework.solvers.sparse import Matrix, Positions

_MOST_SHELLS = 20_000
_MOST_SHELLS_WITH_TRANSITIONS = 1000  # whose rates are a dense matrix


class Markov(LinearEquations):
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
        if self.points:
            self.discretisation["grid_points"] = self.points
        else:
            self.unused = ("numerics.grid_points",)

    def make_nodes(self) -> Nodes:
        bounds = cell_bounds(self.problem, self.points)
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
        self.allow_for_rates(density, np.abs(matrix.diagonal()).max(initial=0))

        for first in states if self.problem.options["frequency_shift"] else ():
            members = np.flatnonzero((self.nodes.state == first) & (self.nodes.weight > 0))
            turning = np.zeros((len(p.index), len(p.index), len(members)))
            for jump, shift in zip(self.jumps.all, self.jumps.shifts(first, self.nodes.cell[members]), strict=True):
                turning += np.tensordot([self.restrict(turn) for turn in jump.turn], shift, (0, 0))
            density.rates.add(p[:, None, members], p[:, members], turning)
            density.frequency += np.abs(turning).sum(axis=1).max(initial=0)

    def _add_jump(self, jump: Jump, first: int, second: int, scattering: Matrix, density: SystemBuilder) -> None:
        nodes, p, cutoff = self.nodes, self.positions["density"], self.problem.cutoff
        source = np.flatnonzero(nodes.state == first)
        after = self.jumps.landing(jump, first, second, nodes.kinetic_energy[source])
        # A cell jumps with the part of it that lands on the parabola; a shell lands there or does not.
        cell = self.jumps.landing(jump, first, second, nodes.cell[source])
        [inside], [width] = np.diff(np.clip(cell, 0, cutoff)).T, np.diff(cell).T
        at_bottom = 0.5 if self.problem.options["half_rate"] else 1.0
        share = np.where(after == 0, at_bottom, 1.0 * (after > 0) * (after <= cutoff))
        share = np.divide(inside, width, out=share, where=width > 0)
        targets, parts = self._targets(second, np.clip(after, 0, cutoff), exact=width == 0)
        kept = (share > 0) & (targets[0] >= 0)
        source, targets, parts = source[kept], targets[:, kept], parts[:, kept]
        rates = share[kept] * self.jumps.rates(
            first, second, nodes.kinetic_energy[source], np.clip(after[kept], 0, cutoff)
        )

        for rate, gain, loss, handed in zip(rates, jump.gain, jump.loss, jump.handed, strict=True):
            scattering.couple(p[:, source], p[:, source], self.restrict(loss), rate)
            for target, part in zip(targets, parts, strict=True):
                scattering.couple(p[:, target], p[:, source], self.restrict(gain), rate * part)
            handed = handed[None, self.subspace.elements]
            density.rates.couple(self.positions["impurity_energy"][:, None], p[:, source], handed, rate)

    def _targets(self, state: int, energies: Array, exact: Array) -> tuple[Array, Array]:
        """Two nodes for each kinetic energy and the part that each takes; -1 where no exciton can get."""
        targets, parts = np.full((2, len(energies)), -1), np.zeros((2, len(energies)))
        if self.points:
            position = np.interp(energies, self.nodes.kinetic_energy[-self.points :], np.arange(self.points))
            below = np.minimum(position.astype(int), self.points - 2)
            targets[:] = len(self.shells) + state * self.points + below + np.arange(2)[:, None]
            parts[:] = below + 1 - position, position - below
        number = {key: index for index, key in enumerate(self.shells)}
        for entry in np.flatnonzero(exact):
            if (key := _key(state, energies[entry])) in number:
                targets[:, entry], parts[:, entry] = number[key], (1, 0)
        return targets, parts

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
        offsets = problem.excitons.offsets
        most = _MOST_SHELLS_WITH_TRANSITIONS if problem.has(Transitions) else _MOST_SHELLS

        # No exciton jumps more often than a Poisson process at the fastest rate does.
        expected = self._jump_count()
        frontier = list(shells) if problem.lights else []
        for _ in range(math.ceil(expected + 6 * math.sqrt(expected) + 10)):
            grown = {}
            for key, (energy, move) in product(frontier, moves):
                if not (arriving := move @ filled[key]).any():
                    continue
                state, before = shells[key]
                for second, after in enumerate(before + offsets[state] - offsets - energy):
                    target = _key(second, after)
                    if target[1] >= 0 and after <= problem.cutoff and (arriving > filled.get(target, False)).any():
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
        problem, offsets = self.problem, self.problem.excitons.offsets
        scale = min(finest_feature(problem), 1.0)
        if problem.has(Transitions):  # which blur the thresholds
            return hand_set(problem, even_points(problem))
        thresholds = np.add.outer([jump.energy for jump in self.jumps.all], np.subtract.outer(offsets, offsets)).ravel()
        thresholds = group_energies(np.abs(thresholds[np.abs(thresholds) < problem.cutoff]))[0]
        allowed = 0.3 * scale * problem.tolerance / max(1, self._jump_count() / 100) ** 0.5
        # The shift's logarithms, too, are resolved to first order only.
        spacing = min(math.sqrt(problem.tolerance), 5 * problem.tolerance if problem.options["frequency_shift"] else 1)
        points = np.arange(1000) + math.ceil(problem.cutoff / (scale * spacing))
        while True:
            cells = np.outer(points / problem.cutoff, thresholds)
            misfit = np.abs(cells - cells.round()).max(axis=1, initial=0) * problem.cutoff / points
            if (misfit <= allowed).any():
                return hand_set(problem, int(points[np.argmax(misfit <= allowed)]))
            points += max(1000, points[0] // 100)


def _key(state: int, kinetic_energy: float) -> tuple[int, int]:
    return int(state), round(kinetic_energy * 1e8)


assemble = Markov
