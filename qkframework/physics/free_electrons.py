"""Free electrons, as excitons that have no hole: M = m_e, the form factor f_e = 1, and no binding energy."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from qkframework.base.errors import InputError
from qkframework.physics.excitons import BoundState, Excitons

_INVERSE_SIZE = 100.0  # in 1/nm. Grids ask for a size, and this one is far below any length that they resolve.


@attrs.frozen(eq=False, slots=False)
class FreeElectrons(Excitons):
    """With a hole of mass zero the electron's lever η vanishes, so its form factor is exactly one."""

    @cached_property
    def masses(self) -> tuple[float, float]:
        return self.well.material["electron_mass"].magnitude, 0.0

    def state(self, name: str) -> BoundState:
        """The one parabola. It goes by the name of the exciton's lowest."""
        return BoundState(
            name, 0, 0.0, np.array([_INVERSE_SIZE**2]), np.array([_INVERSE_SIZE * math.sqrt(2 / math.pi)])
        )

    def decay_constant(self, state: BoundState) -> float:
        return _INVERSE_SIZE

    def line_energy(self, state: str = "1s") -> Any:
        raise InputError("model.particle", "free electrons have no optical line. Set it to 'exciton'.")
