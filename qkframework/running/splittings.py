"""What the mean-field spin splittings ask of the output step, the cutoff and the pulses."""

import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import warn
from qkframework.contracts.problem import Problem
from qkframework.contracts.reach import reached_elements

_BAND_EDGE = 1.0  # meV; faster excitons count as free
_VISIBLE = 0.02  # of a normalised spin or population


class Splittings:
    """The eigenstates of the mean field, with the size that each element of the spin matrix can reach in them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.energies, self.states = np.linalg.eigh(problem.hamiltonian)
        self.excited = reached_elements(problem, self.states, scatters=False)

    @property
    def beat_frequency(self) -> float:
        """The fastest precession in rad/ps that can show in a carrier's spin, or in the impurities' response."""
        spins = self.problem.spins
        shown = self.excited * self._reach([*spins.electron, *spins.hole]) > _VISIBLE
        splitting = np.subtract.outer(self.energies, self.energies)[shown].max(initial=0)
        if self.problem.impurity_response:
            splitting = max(splitting, np.abs(self.problem.scattering.quantum).max(initial=0))
        driven = sum(term.precession((self.problem.start, self.problem.stop)) for term in self.problem.terms)
        return round(float(splitting / HBAR + driven), 9)

    def check_cutoff(self) -> None:
        flips = self._reach([carrier / np.abs(carrier).max() for carrier in self.problem.scattering.carrier])
        open_flips = (flips > _VISIBLE) & (self.excited.diagonal()[:, None] > _VISIBLE)
        released = np.subtract.outer(self.energies, self.energies)[open_flips].max(initial=0)
        if released > self.problem.cutoff:
            warn(
                f"numerics.cutoff: a spin flip releases {released:.3g} meV here, so a cutoff of "
                f"{self.problem.cutoff:g} meV leaves it no final states. Raise the cutoff well above that."
            )

    def check_tuning(self) -> None:
        """A pulse that reaches two lines is tuned to their mean, where there may be nothing to excite."""
        for number, light in enumerate(self.problem.lights):
            weights = np.abs(self.states.conj().T @ self.problem.spins.heavy @ light.dipole) ** 2
            offsets = self.energies - light.energy
            reached = weights @ np.exp(-((offsets * light.time_scale / HBAR) ** 2))
            if light.detuning == 0 and reached < 0.1 * weights.sum():
                lines = ", ".join(dict.fromkeys(f"{offset:+.3g}" for offset in offsets[weights > _VISIBLE]))
                warn(
                    f"pulses.{number}.detuning: zero is the mean of the lines that this polarisation reaches, and "
                    f"the pulse is too long to cover them. They lie at {lines} meV; set the detuning to one of those."
                )

    def check_photon_energies(self) -> None:
        """A laser that is set to an absolute energy misses the lines if the sample is not quite as assumed."""
        problem = self.problem
        bright = problem.excitons.offsets[[name.endswith("s") for name in problem.excitons.names]]
        for number, light in enumerate(problem.lights):
            weights = np.abs(self.states.conj().T @ light.dipole) ** 2
            distances = np.add.outer(self.energies[weights > _VISIBLE], bright).ravel() - light.energy
            if light.photon_energy is None or not len(distances):
                continue
            nearest = distances[np.abs(distances).argmin()]
            if np.exp(-((nearest * light.time_scale / HBAR) ** 2)) < _VISIBLE:
                warn(
                    f"pulses.{number}.photon_energy: {light.photon_energy:.6g} meV misses every line. The nearest lies "
                    f"at {light.photon_energy + nearest:.6g} meV, outside the pulse's spectrum. See `qk sample`."
                )

    def check_precession_at_the_band_edge(self, level: str) -> None:
        """Slow excitons are localised, each in its own exchange field. A truncation misses that dephasing."""
        problem = self.problem
        magnetic = [part for part in problem.products if np.ptp(np.linalg.eigvalsh(part.impurity)) > 0]
        if not (magnetic and len(problem.scattering)):
            return
        if problem.initial is not None and problem.initial.share_above(_BAND_EDGE) > 0.9:
            return
        # A spin that turns by less than a radian in the run does not count as precessing.
        turning = np.abs(np.subtract.outer(self.energies, self.energies)) * problem.duration / HBAR > 1
        if (self.excited * self._reach(list(problem.spins.electron)) * turning > _VISIBLE).any():
            warn(
                f"model.level: a spin precesses at the band edge here, where excitons are localised. The level "
                f"{level!r} then underestimates the dephasing severalfold, even while the spin stays within its "
                "bound. Use the level 'sampled'."
            )

    def _reach(self, operators: list[Array]) -> Array:
        """The largest element of any of the operators, between each two eigenstates."""
        stack = np.reshape(operators, (-1, *self.states.shape))
        return np.abs(self.states.conj().T @ stack @ self.states).max(axis=0, initial=0)
