"""A block is checked and converted once, into a term of plain arrays in meV, nm and ps.

The core asks every term the questions of `Term`, and needs to know nothing else about its kind.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, PluginError, QKError, place_in_plugin
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import SpinTerm
from qkframework.physics.spins import Spins


class Block:
    __slots__ = ()

    def to_term(self, plugin: str, spins: Spins) -> "Term":
        """Check the units and shapes. An InputError names the field that is at fault."""
        raise NotImplementedError

    @property
    def kind(self) -> type:
        """What a level must list in `accepts` to be given this block."""
        return type(self)


@attrs.frozen(eq=False)
class Reach:
    """Where the excitons of a run can get to. In doubt, a place counts as reached."""

    span: tuple[float, float]  # the start and the stop
    nodes: Nodes  # a trial grid
    occupied: Array  # whether each node can hold excitons
    spin_states: Array  # whether each spin state can
    scatters: bool  # whether the level lets disorder do more than give a mean field
    has_impurities: bool
    has_couplings: bool

    def why_unfelt(self, matrices: Array) -> str:
        """Why the excitons do not feel a matrix on their spins, or a stack of them; empty if they do."""
        if np.abs(matrices[..., self.spin_states]).max(initial=0) > 1e-9 * np.abs(matrices).max(initial=0):
            return ""
        return "it is zero for every spin state that the excitons can reach"

    def why_zero(self, rates: Array) -> str:
        """Likewise for a rate at each of the `nodes`."""
        return (
            "" if rates[self.occupied].any() else "its rate is zero at every kinetic energy that the excitons can reach"
        )


@attrs.frozen(eq=False)
class Term:
    """Each answer here is that of a term which has nothing to do with the question."""

    plugin: str
    block: Any
    breaks: Sequence[float] = attrs.field(default=(), kw_only=True)  # the times that no step may pass over
    edges: Sequence[float] = attrs.field(default=(), kw_only=True)  # the kinetic energies at which it jumps
    resolution: float = attrs.field(default=np.inf, kw_only=True)  # the kinetic energy over which it changes
    outputs: Sequence[str] = attrs.field(default=(), kw_only=True)  # the variables that it adds to a result
    fills_bright_nodes: bool = attrs.field(default=False, kw_only=True)  # whether it can bring excitons to K = 0
    fills_other_nodes: bool = attrs.field(default=False, kw_only=True)
    feels_temperature: bool = attrs.field(default=False, kw_only=True)  # whether `in_mean_field` makes use of it

    conserves: ClassVar[tuple[str, ...]] = ("population", "energy")  # once nothing drives the excitons
    has_correlation_energy: ClassVar[bool] = False

    def describe(self) -> str:
        """A few words for `qk describe`."""
        raise NotImplementedError

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        """All that it contributes at these nodes and times. A change in them makes stored work stale."""
        return attrs.astuple(self, filter=attrs.filters.exclude("plugin", "block"))

    def why_idle(self, reach: Reach) -> str:
        """Why it can have no effect on a run; empty if it can have one."""
        return ""

    def in_mean_field(self, hamiltonian: Array, temperature: float) -> Self:
        """The term once the run's mean field and the lattice's temperature are known."""
        return self

    def spin_changes(self, nodes: Nodes, span: tuple[float, float]) -> list[SpinTerm]:
        """How it changes the carrier spins beyond the mean field and the scattering, as rates times their duration."""
        return []

    def precession(self, span: tuple[float, float]) -> float:
        """The frequency in rad/ps at which it can keep a spin turning."""
        return 0.0


@attrs.frozen(eq=False, kw_only=True)
class Timed(Term):
    """A term that follows an envelope, and is on only from `start` to `stop`. Both are among its `breaks`."""

    envelope: Callable[[Array], Array]
    start: float
    stop: float
    time_scale: float

    def describe(self) -> str:
        return f"from {self.start:.4g} to {self.stop:.4g} ps"

    def is_on_between(self, start: float, stop: float) -> bool:
        return self.start < stop and start < self.stop


def typical(rates: Array) -> float:
    """The largest of the rates at a few nodes. Where all vanish, the rate may still be large between those nodes."""
    return rates.max(initial=0) or 1.0


@contextmanager
def blaming(plugin: str, block: object) -> Iterator[None]:
    """Report what is wrong with a block as its plugin's error."""
    culprit = f"plugin {plugin!r}, block {type(block).__name__}"
    try:
        yield
    except InputError as error:
        raise PluginError(f"{culprit}: {error}{place_in_plugin(error)}") from None
    except (QKError, MemoryError, Warning):
        raise
    except Exception as error:  # from a function that the block carries
        raise PluginError(f"{culprit}: {error!r}{place_in_plugin(error)}") from error


def convert(plugin: str, block: Block, spins: Spins) -> Term:
    with blaming(plugin, block):
        return block.to_term(plugin, spins)
