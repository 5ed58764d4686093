"""Finds the plugins that can have no effect on a run, because no exciton ever gets to where they act."""

import numpy as np

from qkframework.base.errors import warn
from qkframework.contracts.blocks.term import Reach
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import reached_elements
from qkframework.physics.nodes import Nodes

_NEGLIGIBLE = 1e-9
_TRIAL_CELLS = 400


def warn_of_idle_plugins(problem: Problem, plugins: list[str], scatters: bool) -> list[str]:
    """Warn of those of the `plugins` that can have no effect, and return their keys.

    `scatters` says whether the level lets disorder do more than give a mean field.
    """
    if not plugins:
        return []
    reach, idle = _reach(problem, scatters), []
    for plugin in plugins:
        reasons = [term.why_idle(reach) for term in problem.terms if term.plugin == plugin]
        if all(reasons):
            why = ", and ".join(dict.fromkeys(reasons)) or "it gives no term for this input"
            warn(f"model.interactions: {plugin!r} can have no effect on this run, because {why}.")
            idle.append(f"plugins.{plugin}")
    return idle


def _reach(problem: Problem, scatters: bool) -> Reach:
    edges = np.union1d(np.linspace(0, problem.cutoff, _TRIAL_CELLS + 1), problem.edges)
    nodes = Nodes.build(problem.excitons, (edges[:-1] + edges[1:]) / 2, np.diff(edges))
    occupied = ~nodes.bright & bool(scatters and len(problem.scattering))
    for term in problem.terms:
        occupied |= np.where(nodes.bright, term.fills_bright_nodes, term.fills_other_nodes)
    if problem.initial is not None and not occupied.any():
        occupied = problem.initial_density(nodes)[0] > _NEGLIGIBLE
    return Reach(
        span=(problem.start, problem.stop),
        nodes=nodes,
        occupied=occupied,
        spin_states=reached_elements(problem, problem.spins.identity, scatters).diagonal() > 0,
        scatters=scatters,
        has_impurities=any(layer.density for layer in problem.layers),
        has_couplings=bool(problem.products),
    )
