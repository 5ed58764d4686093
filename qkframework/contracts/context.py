"""What a plugin may know about a run when it writes its blocks."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from qkframework.physics.excitons import Excitons
from qkframework.physics.pulses import Pulse
from qkframework.physics.spins import Spins
from qkframework.physics.well import QuantumWell


@attrs.frozen(eq=False)
class Recorded(Mapping[str, Any]):
    """A mapping that notes the keys read from it, so that a run can report inputs that nothing used."""

    _values: Mapping[str, Any]
    _prefix: str
    _read: set[str]

    def __getitem__(self, name: str) -> Any:
        self._read.add(self._prefix + name)
        return self._values[name]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def get(self, name: str, default: Any = None) -> Any:
        self._read.add(self._prefix + name)
        return self._values.get(name, default)


@attrs.frozen(eq=False)
class Context:
    """The argument of `qk_blocks`. Read only what the term depends on: what no one reads is reported unused."""

    spins: Spins
    excitons: Excitons
    material: Mapping[str, Any]
    parameters: Mapping[str, Any]  # the plugin's own
    _inputs: Mapping[str, Any]

    @property
    def well(self) -> QuantumWell:
        return self.excitons.well

    @property
    def cation_volume(self) -> Any:
        """1/N0, the volume per site that an impurity can take."""
        return self.material["lattice_constant"] ** 3 / 4

    @property
    def magnetic_field(self) -> Any:
        """(x, y, z) as one quantity."""
        return self._inputs["conditions.magnetic_field"]

    @property
    def temperature(self) -> Any:
        return self._inputs["conditions.temperature"]

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        return self._inputs["pulses"]
