"""Panels of kinetic energy on each parabola. Their Gauss points are the nodes."""

from functools import cached_property

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.problem import Problem
from qkframework.physics.nodes import Nodes
from qkframework.solvers.panels import Panels


@attrs.frozen(eq=False)
class Group:
    """Nodes that lose excitons alike: one bright node, or any number of panels."""

    nodes: Array  # their indices
    loss: Array  # Γ in 1/ps, in the basis of `Spins`
    panels: Panels | None  # in the energy e_a, which holds the bottom of the parabola


@attrs.frozen(eq=False, slots=False)
class PanelGrid:
    problem: Problem
    bounds: tuple[Array, ...]  # of the panels on each parabola
    order: int

    @classmethod
    def coarse(cls, problem: Problem, thresholds: Array, smallest: float, order: int) -> "PanelGrid":
        """Panels that shrink towards the band edge, down to `smallest`, and end at the `thresholds` of e_a."""
        cutoff, bounds = problem.cutoff, []
        graded = cutoff / 4 * 3.0 ** -np.arange(max(1, np.log(cutoff / 4 / smallest) / np.log(3)))
        for offset in problem.excitons.offsets:
            own = np.concatenate([[0, cutoff], problem.edges])
            for bound in [*(thresholds - offset), cutoff / 2, *graded]:
                if 0 < bound < cutoff and np.abs(own - bound).min() > smallest / 4:
                    own = np.append(own, bound)
            bounds.append(np.sort(own))
        return cls(problem, tuple(bounds), order)

    @cached_property
    def state(self) -> Array:
        """Of each panel."""
        return np.repeat(np.arange(len(self.bounds)), [len(bounds) - 1 for bounds in self.bounds])

    @cached_property
    def panels(self) -> Panels:
        lower, upper = ([bounds[part] for bounds in self.bounds] for part in (np.s_[:-1], np.s_[1:]))
        return Panels(np.concatenate(lower), np.concatenate(upper), self.order)

    @cached_property
    def nodes(self) -> Nodes:
        tops = self.panels.lower[:, None] + np.cumsum(self.panels.weights.reshape(-1, self.order), axis=1)
        cells = np.column_stack([tops.ravel() - self.panels.weights, tops.ravel()])
        bright = Nodes.build(self.problem.excitons)
        return Nodes(
            self.problem.excitons,
            np.concatenate([bright.state, np.repeat(self.state, self.order)]),
            np.concatenate([bright.kinetic_energy, self.panels.points]),
            np.concatenate([bright.cell, cells]),
            len(bright),
        )

    @cached_property
    def losses(self) -> Array:
        """Γ at each node, shape (node, spin, spin)."""
        return self.problem.total_loss(self.nodes)

    @cached_property
    def groups(self) -> list[Group]:
        """The bright nodes come first."""
        bright = self.nodes.bright_count
        groups = [Group(np.array([x]), self.losses[x], None) for x in range(bright)]
        offsets = self.problem.excitons.offsets[self.state]
        losses, kind = np.unique(self.losses[bright :: self.order].round(10), axis=0, return_inverse=True)
        for number, loss in enumerate(losses):
            chosen = kind.ravel() == number
            members = bright + np.flatnonzero(np.repeat(chosen, self.order))
            groups.append(Group(members, loss, self.panels.select(chosen, offsets)))
        return groups

    def roughness(self, densities: Array) -> Array:
        """How many excitons of each panel sit in its highest polynomial, for densities of shape (element, node)."""
        by_panel = densities[:, self.nodes.bright_count :].reshape(len(densities), -1, self.order)
        return np.abs(by_panel @ self.panels.series[:, -1]).sum(axis=0)

    def split(self, chosen: Array) -> "PanelGrid":
        halves = [self.panels.centre[chosen & (self.state == state)] for state in range(len(self.bounds))]
        return attrs.evolve(self, bounds=tuple(map(np.union1d, self.bounds, halves)))

    def to_cells(self, bounds: Array) -> tuple[Nodes, Array]:
        """Nodes for cells between `bounds` on each parabola, and the matrix that turns densities into theirs."""
        count, bright = len(bounds) - 1, self.nodes.bright_count
        cells = Nodes.build(self.problem.excitons, (bounds[:-1] + bounds[1:]) / 2, np.diff(bounds))
        shares = np.zeros((len(cells), len(self.nodes)))
        shares[:bright, :bright] = np.eye(bright)
        for state in range(len(self.bounds)):
            own = np.diff(self.panels.select(self.state == state).shares_below(bounds), axis=0)
            columns = (self.nodes.state == state) & ~self.nodes.bright
            shares[bright + state * count : bright + (state + 1) * count, columns] = own
        return cells, shares
