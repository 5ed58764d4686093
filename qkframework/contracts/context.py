"""What a plugin may know about a run when it writes its blocks."""

from collections.abc import Mapping
from typing import Any

import attrs

from qkframework.base.parameters import Values
from qkframework.physics.excitons import Excitons
from qkframework.physics.materials import cation_density
from qkframework.physics.pulses import Pulse
from qkframework.physics.spins import Spins
from qkframework.physics.subbands import Subband
from qkframework.physics.well import Layer, QuantumWell


@attrs.frozen(eq=False)
class Recorded(Values):
    """A mapping that notes the keys read from it, so that a run can report inputs that nothing used."""

    _values: Mapping[str, Any]
    _prefix: str
    _read: set[str]

    def __getitem__(self, name: str) -> Any:
        self._read.add(self._prefix + name)
        return self._values[name]


@attrs.frozen(eq=False)
class Context:
    """The argument of `qk_blocks`. Read only what the term depends on: what no one reads is reported unused."""

    spins: Spins
    excitons: Excitons
    material: Mapping[str, Any]  # the well's
    parameters: Mapping[str, Any]  # the plugin's own
    _inputs: Mapping[str, Any]
    barrier: Mapping[str, Any] | None = None

    @property
    def well(self) -> QuantumWell:
        return self.excitons.well

    @property
    def layers(self) -> list[tuple[Layer, Mapping[str, Any]]]:
        """The well, and then the barriers if they are finite, each with its material's values."""
        materials = [self.material] if self.barrier is None else [self.material, self.barrier]
        return list(zip(self.well.layers, materials, strict=True))

    @property
    def subbands(self) -> tuple[Subband, Subband]:
        """Of the electron and of the heavy hole."""
        self._rests_on("hole_mass_z")
        return self.well.subbands

    @property
    def line_energy(self) -> Any:
        """The photon energy of the 1s heavy-hole line at zero field, as a quantity."""
        self._rests_on("band_gap", "hole_mass_z")
        return self.excitons.line_energy()

    @property
    def cation_volume(self) -> Any:
        """1/N0, the volume per site that an impurity can take."""
        return 1 / cation_density(self.material)

    @property
    def magnetic_field(self) -> Any:
        """(x, y, z) as one quantity."""
        return self._inputs["conditions.magnetic_field"]

    @property
    def temperature(self) -> Any:
        return self._inputs["conditions.temperature"]

    @property
    def impurity_temperature(self) -> Any:
        """Of the impurity spins, before any pairing. It is the lattice's unless the run sets it."""
        own = self._inputs["conditions.impurity_temperature"]
        return self.temperature if own is None else own

    @property
    def mn_fraction(self) -> float:
        """Of the well. That of the barriers is `barrier["mn_fraction"]`."""
        return self.material["mn_fraction"]

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        return self._inputs["pulses"]

    def _rests_on(self, *names: str) -> None:
        """Let values of the material count as read."""
        for name in names:
            self.material.get(name)
