"""Light that creates excitons."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError
from qkframework.contracts.blocks import checks
from qkframework.contracts.blocks.term import Block, Timed
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins


@attrs.frozen(eq=False, kw_only=True)
class Drive(Block):
    """Light that creates excitons in the spin state `dipole`, whose heavy-hole part has length one.

    `envelope` maps plain times in ps, counted from `center`, to complex amplitudes in 1/ps; `density` is what
    an envelope of area one creates. It counts as zero outside `window`. No step passes over a `window` end or
    one of the `breaks`, and none misses a feature as long as `time_scale`. All of these are quantities.
    A `photon_energy` takes the place of `detuning`, and an `absorbed_fluence` that of `density`; those are then None.
    """

    dipole: Array
    envelope: Callable[[Array], Array]
    density: Any
    detuning: Any
    center: Any
    window: Any
    time_scale: Any
    breaks: Any = ()
    photon_energy: Any = None
    absorbed_fluence: Any = None

    def to_term(self, plugin: str, spins: Spins) -> "Light":
        dipole = checks.numbers(self.dipole, (spins.size,), "dipole")
        if not np.isclose(length := np.linalg.norm(spins.heavy @ dipole), 1):
            raise InputError("dipole", f"expected a heavy-hole part of length one, got {length:g}.")
        center = checks.scalar(self.center, "ps", "center")
        timing = checks.timing(self, origin=center)
        checks.numbers(self.envelope(np.linspace(timing["start"], timing["stop"], 7) - center), (7,), "envelope")
        fluence, energy = self.absorbed_fluence, self.photon_energy
        return Light(  # the assembly fills in what is NaN here, once it knows the line
            plugin,
            self,
            dipole,
            checks.scalar(self.density, "nm^-2", "density") if fluence is None else np.nan,
            checks.scalar(self.detuning, "meV", "detuning") if energy is None else np.nan,
            center,
            None if energy is None else checks.scalar(energy, "meV", "photon_energy"),
            absorbed_fluence=None if fluence is None else checks.scalar(fluence, "meV/nm^2", "absorbed_fluence"),
            fills_bright_nodes=True,
            **timing,
        )


@attrs.frozen(eq=False)
class Light(Timed):
    """D(t) = amplitude(t) · dipole, in meV, before the factor φ_x(0)/φ_1s(0) of each bright state.

    Times are absolute. `energy` is the photon energy above the frame's.
    """

    dipole: Array
    density: float
    detuning: float
    center: float
    photon_energy: float | None = None  # absolute, if it was given in place of the detuning
    energy: float = 0.0
    share: float = 1.0  # of the density that results are divided by
    absorbed_fluence: float | None = None  # in meV/nm², if it was given in place of the density

    def amplitude(self, times: Array) -> Array:
        delay = np.clip(times, self.start, self.stop) - self.center
        values = HBAR * np.sqrt(self.share) * self.envelope(delay) * np.exp(-1j * self.energy * delay / HBAR)
        return np.where((self.start <= times) & (times <= self.stop), values, 0)

    def describe(self) -> str:
        return f"{super().describe()}, detuning {self.detuning:.4g} meV, density {1e14 * self.density:.3g} cm^-2"

    def numbers(self, nodes: Nodes, times: Array) -> Any:
        return self.dipole, self.amplitude(times)
