"""An energy of the carrier spins that varies in time."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Reach, Timed, blaming
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False, kw_only=True)
class TimeDependentHamiltonian(Block):
    """The term f(t) A, where the `matrix` A is a Hermitian matrix on the carrier spins, as a quantity in energy.

    The `envelope` f maps an array of plain times in ps to real numbers. It counts as zero outside the `window`, a
    start and a stop. No step passes over an end of the window or one of the `breaks`, and none misses a feature as
    long as `time_scale`. These three are quantities, and all times are those of the result.
    """

    matrix: Any
    envelope: Callable[[Array], Array]
    window: Any
    time_scale: Any
    breaks: Any = ()

    def to_term(self, plugin: str, spins: Spins) -> "Modulation":
        term = Modulation(plugin, self, checks.hamiltonian(self.matrix, spins.size), **checks.timing(self))
        term.amplitude(np.linspace(term.start, term.stop, 7))
        return term


@attrs.frozen(eq=False)
class Modulation(Timed):
    """amplitude(t) · matrix, in meV."""

    matrix: Array

    def amplitude(self, times: Array) -> Array:
        """f(t) for a one-dimensional array of times."""
        with blaming(self.plugin, self.block):
            given = self.envelope(np.clip(times, self.start, self.stop))
            values = checks.real_numbers(
                given, np.shape(times), "envelope", "Give the sine and the cosine a block each."
            )
        return np.where((self.start <= times) & (times <= self.stop), values, 0)

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        return self.matrix, self.amplitude(times)

    def why_idle(self, reach: Reach) -> str:
        start, stop = reach.span
        if not self.is_on_between(start, stop):
            return f"it is off from the start at {start:.3g} ps to the stop at {stop:g} ps"
        return reach.why_unfelt(self.matrix)

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        return [SpinTerm.of(self.area_and_peak(span)[0] * self.matrix / (1j * HBAR))]

    def precession(self, span: tuple[float, float]) -> float:
        """Less than two whole turns count as a kick."""
        angle, frequency = np.ptp(np.linalg.eigvalsh(self.matrix)) / HBAR * self.area_and_peak(span)
        return frequency if angle > 4 * np.pi else 0.0

    def area_and_peak(self, span: tuple[float, float]) -> Array:
        """∫|f| dt and the largest |f|, within the span."""
        start, stop = np.clip([self.start, self.stop], *span)
        evenly = np.linspace(start, stop, min(10 + int(4 * (stop - start) / self.time_scale), 10**5))
        times = np.union1d(evenly, np.clip(self.breaks, start, stop))
        values = np.abs(self.amplitude((times[:-1] + times[1:]) / 2))
        return np.array([values @ np.diff(times), values.max(initial=0)])
