"""The tables [optics] and [probe] of a run file."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_alternatives, shown
from qkframework.base.parameters import Parameter, custom_field, parameter
from qkframework.base.units import Quantity
from qkframework.physics.pulse_shapes import GaussianPulse

# The three ways to give the probe's colour, each with the dimension that a list of them gets in a result.
COLOURS = {"detuning": "probe_detuning", "photon_energy": "probe_energy", "wavelength": "probe_wavelength"}
_WIDTHS = ("fwhm", "field_fwhm", "bandwidth")
_MOST_COLOURS = 2000


@attrs.frozen(kw_only=True, eq=False)
class Optics:
    """The well as a thin sheet below the surface. A plugin for radiative decay may supply the first two values."""

    refractive_index: float | None = parameter("", None, "of all layers", minimum=1, maximum=10, plausible=(2, 4.5))
    lifetime: Any = parameter(
        "ps", None, "radiative, of the bright 1s exciton at rest", minimum=0.01, plausible=(0.1, 2000)
    )
    cap: Any = parameter(
        "nm", doc="from the surface to the middle of the well", minimum=0, maximum=1e5, plausible=(0, 3000)
    )
    broadening: Any = parameter("meV", "0.2 meV", "a homogeneous half width", minimum=0, maximum=1e3, plausible=(0, 30))


def _one_or_many(declared: Parameter) -> Any:
    """A field that holds one quantity, or an array of them."""

    def read(value: Any, key: str) -> Any:
        if isinstance(value, str | Mapping) or not np.iterable(value):
            return declared.read(value)
        numbers = [declared.read(item).magnitude for item in value]
        if not 0 < len(numbers) <= _MOST_COLOURS:
            raise InputError(key, f"expected between 1 and {_MOST_COLOURS} values, got {len(numbers)}.")
        if len(set(numbers)) < len(numbers):
            raise InputError(key, f"a value is listed twice in {shown(value)}. Remove one.")
        return Quantity(np.array(numbers), declared.unit)

    def write(value: Any) -> Any:
        return [declared.write(item) for item in value] if np.ndim(value) else declared.write(value)

    return custom_field(read, write, None, declared.doc)


def _as_for_a_pulse(name: str) -> Any:
    field = attrs.fields_dict(GaussianPulse)[name]
    return attrs.field(default=None, converter=field.converter, metadata=field.metadata)


@attrs.frozen(kw_only=True, eq=False)
class ProbePulse:
    """A weak, linearly polarised Gaussian pulse. A list of colours gives a map against delay and colour."""

    detuning: Any = _one_or_many(
        Parameter("detuning", "meV", None, "from the middle of the two mean-field lines", minimum=-1e3, maximum=1e3)
    )
    photon_energy: Any = _one_or_many(Parameter("photon_energy", "meV", None, minimum=1, maximum=1e7))
    wavelength: Any = _one_or_many(Parameter("wavelength", "nm", None, "in vacuum", minimum=1, maximum=1e6))
    fwhm: Any = _as_for_a_pulse("fwhm")
    field_fwhm: Any = _as_for_a_pulse("field_fwhm")
    bandwidth: Any = _as_for_a_pulse("bandwidth")

    def __attrs_post_init__(self) -> None:
        check_alternatives({name: getattr(self, name) for name in COLOURS})
        self.duration()  # checks the width

    @property
    def colour(self) -> tuple[str, Any]:
        """The key that gives the colour, and its value."""
        return next((name, value) for name in COLOURS if (value := getattr(self, name)) is not None)

    def duration(self) -> float:
        """σ in ps, for the field exp(-t²/2σ²). A bandwidth in nm is converted at the mean colour."""
        key, values = self.colour
        pulse = GaussianPulse(**{name: getattr(self, name) for name in _WIDTHS}, **{key: np.mean(values)})
        return pulse.time_scale()

    def detunings(self, middle: float) -> Array:
        """In meV from the photon energy `middle`, shape (colours,)."""
        key, values = self.colour
        energies = np.atleast_1d(values.to("meV", "spectroscopy").magnitude)
        return energies if key == "detuning" else energies - middle
