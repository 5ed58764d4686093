"""When a run may stop stepping: all that it is asked for has either a closed form, or has precessed away."""

import math
from bisect import bisect

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.matrices import SAME_ENERGY, diagonalise, group_energies
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.closed_form import unscattered_part
from qkframework.levels.sampled.equations import FreeMotion
from qkframework.levels.sampled.readout import SpinorReadout

_INTEGRATED = ("exchange_splitting", "impurity_tilt")
_FADING = (0.7, 1.3)  # of the tolerance: the envelopes at which the fade-out has its full pace, and at which it begins
_FADE_OUT = 0.3  # how long it takes at full pace, as a share of the time so far
_LEFT = 0.25  # of the tolerance; what the error bars allow for after the last step
_FEWEST_READINGS = 40
_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Fading:
    """Each wanted operator is cut into parts that precess at one frequency. Their sizes make up its envelope."""

    parts: Array  # as rows (see `closed_form`), shape (operator, part, element), for operators as large as a spin ½
    start: float  # from when nothing drives the excitons
    earliest: float  # each part has then turned three times
    tolerance: float
    doubts: Arrays  # for each variable, what may be left of it after the last step

    @classmethod
    def of(cls, problem: Problem, readout: SpinorReadout, unscattered: Array) -> "Fading | None":
        """None if something is wanted that need not fade, such as the spin along the field, or an energy."""
        if (operators := _wanted_operators(problem, readout)) is None:
            return None
        size = len(readout.states)
        rows = readout.as_rows(operators)
        rows /= np.maximum(2 * np.linalg.norm(rows.reshape(-1, size, size), 2, (1, 2)), 1e-300)[:, None]
        levels, states = diagonalise(problem.hamiltonian[np.ix_(readout.states, readout.states)])
        pairs = np.kron(states, states.conj())  # from the eigenbasis to the usual one
        gaps, group = group_energies(np.subtract.outer(levels, levels).ravel())
        # Of each operator's scattered part, the elements (m, n) of the eigenbasis that share one gap E_m - E_n.
        parts = ((rows - rows @ unscattered) @ pairs)[:, None] * (group == np.arange(len(gaps))[:, None])
        slowest = np.abs(gaps[np.abs(parts).max(axis=(0, 2), initial=0) > _ROUNDING]).min(initial=np.inf)
        if slowest < SAME_ENERGY:
            return None
        start, doubts = problem.undriven_from, {}
        for probe in readout.probes:
            scattered = readout.as_rows(probe.operators) @ (np.eye(size**2) - unscattered)
            norms = np.linalg.norm(scattered.reshape(-1, size, size), 2, (1, 2)).round(9)
            doubts[probe.name] = _LEFT * problem.tolerance * 2 * norms
        earliest = start + 3 * math.tau * HBAR / slowest
        return cls(parts @ pairs.conj().T, start, earliest, problem.tolerance, doubts)


def may_fade(problem: Problem, fields: Fields, box: Box) -> bool:
    """The answer does not depend on the size of the box, so a small one is asked."""
    if problem.wanted is None:
        return False
    box, jumps = attrs.evolve(box, points=16), fields.restrict(problem.jump_operators)
    unscattered = unscattered_part(fields, FreeMotion.of(problem, box, fields.states), jumps)
    return Fading.of(problem, SpinorReadout.of(problem, box, fields.states, float), unscattered) is not None


class Fader:
    """Fades one batch's readings out, as their mean over the last third of the time falls through the tolerance.

    A sudden end would come at another time for slightly other inputs, and so make curves rough in the inputs.
    So the share falls as d share/dt = -pace/(_FADE_OUT × time so far), and the pace rises from zero to one.
    The batch's noise counts as if it were signal, so noise can only delay the end.
    """

    def __init__(self, fading: Fading, readout: SpinorReadout) -> None:
        self._fading, self._readout, self._pace = fading, readout, 0.0
        self._times, self._shares, self._records = [fading.start], [1.0], list[Array]()

    def shares(self, times: Array) -> Array:
        """How much of the readings counts, from one down to zero."""
        return np.interp(times, self._times, self._shares)

    def is_over(self, time: float, reading: Arrays) -> bool:
        """It takes the readings in turn. Of a long run it keeps only a few hundred for each doubling of the time."""
        if (step := time - self._times[-1]) > (elapsed := time - self._fading.start) / 300 > 0:
            self._records.append(reading["record"].sum(axis=0) / len(reading["record"]))
            if time > self._fading.earliest and len(self._records) % 10 == 0 and len(self._records) > _FEWEST_READINGS:
                self._pace = np.interp(self._envelope(time - elapsed / 3) / self._fading.tolerance, _FADING, [1, 0])
            self._times.append(time)
            self._shares.append(max(self._shares[-1] - self._pace * step / (_FADE_OUT * elapsed), 0))
        return self._shares[-1] == 0

    def _envelope(self, since: float) -> float:
        """Its root mean square, for the operator that has the largest."""
        records = np.array(self._records[bisect(self._times, since) - 1 :])
        parts = self._fading.parts @ self._readout.unpack({"record": records})["spin"].T  # (operator, part, time)
        return math.sqrt(2 * np.sum(np.abs(parts) ** 2, axis=1).mean(axis=1).max())


def _wanted_operators(problem: Problem, readout: SpinorReadout) -> Array | None:
    """The spin matrices whose means give the wanted variables; None if one of these needs more than that."""
    if problem.wanted is None:
        return None
    alike_at_all_nodes = {probe.name: probe.operators for probe in readout.probes if not np.ptp(probe.weights)}
    known = alike_at_all_nodes | dict.fromkeys(_INTEGRATED, readout.integrals.operators)
    found = [0 * problem.hamiltonian]
    for name, _, axis in (entry.partition(":") for entry in problem.wanted - {"drive_real", "drive_imag"}):
        if name not in known or name == "spin_energy":  # which may hold a term in K
            return None
        found += list(known[name][["xyz".index(axis)]] if axis and name not in _INTEGRATED else known[name])
    return np.array(found)
