"""When a run may stop stepping: all that it is asked for has either a closed form, or has precessed away."""

import math

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import SAME_ENERGY, diagonalise, group_energies
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.readings import Meter

_INTEGRATED = ("exchange_splitting", "impurity_tilt")
_FADED = 0.8  # of the tolerance, over the last third of the time. By the end of that, far less is left.
_LEFT = 0.25  # of the tolerance; what the error bars allow for after the last step
_FEWEST_READINGS = 60
_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Fading:
    """Each wanted operator is cut into parts that precess at one frequency. Their sizes make up its envelope."""

    parts: Array  # as rows (see `closed_form`), shape (operator, part, element), for operators as large as a spin ½
    start: float  # from when nothing drives the excitons
    earliest: float  # each part has then turned three times
    threshold: float
    doubts: Arrays  # for each variable, what may be left of it after the last step

    @classmethod
    def of(cls, problem: Problem, meter: Meter, unscattered: Array) -> "Fading | None":
        """None if something is wanted that need not fade, such as the spin along the field, or an energy."""
        if (operators := _wanted_operators(problem, meter)) is None:
            return None
        size = len(meter.states)
        rows = meter.as_rows(operators)
        rows /= np.maximum(2 * np.linalg.norm(rows.reshape(-1, size, size), 2, (1, 2)), 1e-300)[:, None]
        levels, states = diagonalise(problem.hamiltonian[np.ix_(meter.states, meter.states)])
        pairs = np.kron(states, states.conj())  # from the eigenbasis to the usual one
        gaps, group = group_energies(np.subtract.outer(levels, levels).ravel())
        parts = ((rows - rows @ unscattered) @ pairs)[:, None] * (group == np.arange(len(gaps))[:, None])
        slowest = np.abs(gaps[np.abs(parts).max(axis=(0, 2), initial=0) > _ROUNDING]).min(initial=np.inf)
        if slowest < SAME_ENERGY:
            return None
        start, doubts = problem.undriven_from, {}
        for probe in meter.probes:
            scattered = meter.as_rows(probe.operators) @ (np.eye(size**2) - unscattered)
            norms = np.linalg.norm(scattered.reshape(-1, size, size), 2, (1, 2)).round(9)
            doubts[probe.name] = _LEFT * problem.tolerance * 2 * norms
        earliest = start + 3 * math.tau * HBAR / slowest
        return cls(parts @ pairs.conj().T, start, earliest, _FADED * problem.tolerance, doubts)

    def has_faded(self, meter: Meter, seen: list[Array], time: float, reading: Arrays) -> bool:
        """Whether the mean of a batch has. It takes the readings in turn, and keeps their sums in `seen`.

        The batch's noise counts as if it were signal, so noise can only delay the end.
        """
        if time < self.start:
            return False
        seen.append(reading["record"].sum(axis=0))
        if time < self.earliest or len(seen) % (_FEWEST_READINGS // 6) or len(seen) < _FEWEST_READINGS:
            return False
        records = np.array(seen[2 * len(seen) // 3 :: 1 + len(seen) // 600]) / len(reading["record"])
        squares = 2 * np.sum(np.abs(self.parts @ meter.unpack({"record": records})["spin"].T) ** 2, axis=1)
        return bool(squares.mean(axis=1).max(initial=0) < self.threshold**2)


def _wanted_operators(problem: Problem, meter: Meter) -> Array | None:
    """The spin matrices whose means give the wanted variables; None if one of these needs more than that."""
    if problem.wanted is None:
        return None
    alike_at_all_nodes = {probe.name: probe.operators for probe in meter.probes if not np.ptp(probe.weights)}
    known = alike_at_all_nodes | dict.fromkeys(_INTEGRATED, meter.integrals.operators)
    found = [0 * problem.hamiltonian]
    for name, _, axis in (entry.partition(":") for entry in problem.wanted - {"drive_real", "drive_imag"}):
        if name not in known or name == "spin_energy":  # which may hold a term in K
            return None
        found += list(known[name][["xyz".index(axis)]] if axis and name not in _INTEGRATED else known[name])
    return np.array(found)
