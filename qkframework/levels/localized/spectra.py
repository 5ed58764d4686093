"""From the populations of a sample to its spectra, in each polarisation σ.

absorption_spectrum       Σ_α |⟨K=0|α⟩|² δ(E - E_α)          over the branch that is bright in σ
time_resolved_spectrum    Σ_α Γ_α n_α(t) δ(E - E_α)
emission_spectrum         the same, summed over the run
"""

import math

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.outputs import Series, labels
from qkframework.contracts.problem import Problem
from qkframework.contracts.signals import POLARIZATIONS
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.localized.model import RateModel
from qkframework.levels.localized.sample import Sample

SPECTRA = ("emission_spectrum", "absorption_spectrum", "time_resolved_spectrum")
BINS_PER_MEV = 10  # they lie at whole multiples of their width, so that the points of a sweep share them
_DEEPEST = 6  # standard deviations of the potential


@attrs.frozen(eq=False, kw_only=True)
class Spectrometer:
    bins: Array  # photon energies
    frame: float  # the photon energy at which the eigenstates have their zero; zero if the band gap is not known
    circular: Array  # whether a branch emits σ+, or σ-, shape (2, branch)
    resolves_time: bool
    last_output: int  # its place among the times. A probe adds later ones, whose light does not count.

    @classmethod
    def of(cls, problem: Problem, model: RateModel, times: Array) -> "Spectrometer":
        """The bins reach from the deepest trap to the highest state of the bright branches."""
        states, frame = model.fields.states, problem.photon_energy or 0.0
        circular = problem.spins.circular[:, states, states].real
        edges = frame + (model.band_edges[circular.any(axis=0)] if circular.any() else model.band_edges)
        margin = 1 + _DEEPEST * model.potentials(0, 0).sum(axis=0).std(axis=(1, 2)).max()
        lowest, highest = edges.min() - margin, edges.max() + model.box.top + margin
        bins = np.arange(math.floor(BINS_PER_MEV * lowest), math.ceil(BINS_PER_MEV * highest)) / BINS_PER_MEV
        return cls(
            bins=bins,
            frame=frame,
            circular=circular,
            resolves_time=problem.wants("time_resolved_spectrum"),
            last_output=int(np.abs(times - (problem.stop - problem.overrun)).argmin()),
        )

    def read(self, sample: Sample, rates: Array, populations: Array, integrals: Array) -> Arrays:
        """`rates` holds Γ_α for each polarisation. The other two are n_α and ∫n_α dt at each time."""
        lines = rates[..., None] * self._in_bins(sample.energies)  # (polarisation, α, bin)
        absorption = [shares @ self._in_bins(energies) for energies, shares in (b.absorption for b in sample.branches)]
        emitted = integrals[self.last_output] @ lines
        found = {"emission_spectrum": emitted, "absorption_spectrum": self.circular @ absorption}
        if self.resolves_time:
            found["time_resolved_spectrum"] = (populations @ lines).swapaxes(0, 1)
        return found

    def blanks(self) -> dict[str, Series]:
        """The names, axes and units of what `read` gives."""
        name = "photon energy" if self.frame else "photon energy in the rotating frame"
        axes = POLARIZATIONS | labels("emission_energy", self.bins, name, "meV")
        blanks = {
            "emission_spectrum": Series(None, tuple(axes), "1/meV", "light emitted in the whole run", axes),
            "absorption_spectrum": Series(None, tuple(axes), "1/meV", "absorption", axes),
        }
        if self.resolves_time:
            blanks["time_resolved_spectrum"] = Series(None, ("time", *axes), "1/(meV ps)", "emission", axes)
        return blanks

    def _in_bins(self, energies: Array) -> Array:
        """δ(E - E_α) in 1/meV, shape (α, bin). A state is shared between two bins, so that the mean energy is kept."""
        photons = np.clip(self.frame + energies, self.bins[1], self.bins[-2])
        return BINS_PER_MEV * np.maximum(1 - BINS_PER_MEV * np.abs(photons[:, None] - self.bins), 0)


def trimmed(found: dict[str, Series]) -> dict[str, Series]:
    """The spectra end where no sample has a state. The absorption of a branch that is never reached is unknown."""
    absorption = found["absorption_spectrum"]
    filled = np.flatnonzero(absorption.values.any(axis=0))
    kept = slice(max(filled[0] - 1, 0), filled[-1] + 2) if len(filled) else slice(None)
    absorption.values[~absorption.values.any(axis=1)] = np.nan
    energies = absorption.coords["emission_energy"]
    coords = {**absorption.coords, "emission_energy": attrs.evolve(energies, values=energies.values[kept])}
    return found | {
        name: attrs.evolve(series, values=series.values[..., kept], coords=coords)
        for name, series in found.items()
        if "emission_energy" in series.dims
    }
