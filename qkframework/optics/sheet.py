"""The well as a thin sheet at the depth `cap` in a medium of index n, with light along the normal.

    r = r_s + (1 - r_s²) p · iΓ0 χ / (1 - iΓ0 χ (1 - r_s p))
    r_s = (1 - n)/(1 + n)        p = exp(2i n E cap/ħc)        Γ0 = ħ/(2 lifetime)

χ and r are matrices on (σ+, σ-). They are diagonal unless the Hamiltonian mixes the two.
"""

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array

HBAR_C = 197326.9804  # meV nm
MICRORADIANS = 1e6
LINEAR = np.ones(2)  # linearly polarised light, as (σ+, σ-)
# What a detector reads of the reflected field E is E† M E, over the reflected intensity E† E. Each M with its unit:
DETECTORS = {
    "kerr_rotation": (MICRORADIANS * np.array([[0, -0.5j], [0.5j, 0]]), "µrad", "Kerr rotation"),
    "kerr_ellipticity": (MICRORADIANS * np.diag([0.5, -0.5]), "µrad", "Kerr ellipticity"),
    "reflectivity_change": (np.eye(2), "", "relative change of the reflectivity"),
}


@attrs.frozen
class Sheet:
    index: float
    lifetime: float  # in ps
    cap: float  # in nm

    @property
    def radiative_width(self) -> float:
        """Γ0 in meV."""
        return HBAR / (2 * self.lifetime)

    @property
    def surface(self) -> float:
        """r_s."""
        return (1 - self.index) / (1 + self.index)

    def couplings(self, photon_energy: Array | float) -> tuple[Array, Array]:
        """What the coherence ⟨σ|Y⟩ adds to the field at the well, and to the reflected field."""
        round_trip = np.exp(2j * self.index * photon_energy * self.cap / HBAR_C)
        emitted = 1j * self.radiative_width
        return emitted * (1 - self.surface * round_trip), emitted * (1 - self.surface**2) * round_trip

    def reflection(self, photon_energy: Array, susceptibility: Array) -> Array:
        """r for χ of shape (..., energy, σ, σ')."""
        at_well, outside = self.couplings(photon_energy[:, None, None])
        coherence = np.linalg.solve(np.eye(2) - at_well * susceptibility, susceptibility)
        return self.surface * np.eye(2) + outside * coherence


def reflectivity(reflection: Array) -> Array:
    """Of light that arrives as σ+ or as σ-, from the shape (..., energy, σ, σ') to (..., σ', energy)."""
    return np.sum(np.abs(reflection) ** 2, axis=-2).swapaxes(-1, -2)


def static_angle(name: str, reflection: Array) -> Array:
    """The Kerr rotation or ellipticity of linearly polarised light, for r of shape (..., σ, σ')."""
    field = reflection @ LINEAR
    reading = np.sum(field.conj() * (field @ DETECTORS[name][0].T), axis=-1).real
    return reading / np.maximum(np.sum(np.abs(field) ** 2, axis=-1), 1e-300)
