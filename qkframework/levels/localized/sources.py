"""Which eigenstates the light and the initial distribution fill, and when.

a pulse            n_α = |⟨K=0|α⟩|² |∫D exp(iE_α t/ħ) dt/ħ|²          at its centre
continuous light   G_α = |⟨K=0|α⟩|² (2π/ħ) |D|² δ(E_α - photon)       while it is on; δ has the width `flip_width`
a distribution     n_α = Σ_K |⟨K|α⟩|² occupation(K)                   at time zero

Each is Σ_K |⟨K|α⟩|² times a share for each K, one for the branch, and a spectrum in E_α.
"""

import math

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks.drive import Light
from qkframework.contracts.problem import Problem
from qkframework.levels.localized.baths import gaussian
from qkframework.levels.localized.waves import PlaneWaves

_PADDING = 16  # of a pulse's window, so that its spectrum can be interpolated linearly
_MOST_TIMES = 2**17


@attrs.frozen(eq=False, kw_only=True)
class Source:
    """It acts with the strength `amounts[i]` at `times[i]`. A continuous one is switched on or off by that much."""

    times: Array
    amounts: Array
    branches: Array  # the share of each
    plane_waves: Array = np.ones(1)  # the share of each, from K = 0 on as far as it fills any
    energies: Array  # at which the spectrum is given; it is zero outside of them
    spectrum: Array
    continuous: bool = False
    duration: float = 0.0  # of a pulse: the standard deviation of its intensity in time

    def fill(self, energies: Array, plane_wave_shares: Array) -> Array:
        """n_α, or G_α in 1/ps, for the states of a branch whose share is one."""
        spectrum = np.interp(energies, self.energies, self.spectrum, left=0, right=0)
        return spectrum * (plane_wave_shares[:, : len(self.plane_waves)] @ self.plane_waves)

    def strength_at(self, time: float) -> float:
        """What its fill must be multiplied by, to give G."""
        return float(self.amounts @ (self.times <= time)) if self.continuous else 0.0

    def strength_until(self, time: float) -> float:
        """What its fill must be multiplied by, to give all the excitons that it has made."""
        return float(self.amounts @ (np.maximum(time - self.times, 0) if self.continuous else self.times <= time))


def sources(problem: Problem, waves: PlaneWaves, states: Array, width: float) -> list[Source]:
    """Pulses that differ only in their time and strength are one source, since each source is solved for once."""
    found = [] if problem.initial is None else [_distribution(problem, waves, states)]
    for light in problem.lights:
        source = light_source(light, states, width)
        for place, other in enumerate(found):
            if _fill_alike(source, other):
                times, amounts = np.append(other.times, source.times), np.append(other.amounts, source.amounts)
                found[place] = attrs.evolve(other, times=times, amounts=amounts)
                break
        else:
            found.append(source)
    return found


def light_source(light: Light, states: Array, width: float) -> Source:
    """Light counts as continuous if it stays constant for so long that its spectrum is narrower than `width`."""
    length = light.stop - light.start
    count = min(max(512, math.ceil(4 * length / light.time_scale)), _MOST_TIMES)
    times = light.start + (np.arange(count) + 0.5) * length / count
    envelope = light.envelope(times - light.center) * np.ones(count)  # in 1/ps
    branches, plateau = np.abs(light.dipole[states]) ** 2, envelope[count // 2]
    is_constant = np.isclose(envelope, plateau, rtol=1e-6, atol=0).mean() > 0.5 and plateau != 0
    if is_constant and length > math.sqrt(2 * math.pi) * HBAR / width:
        return _continuous(light, branches, abs(plateau), width)
    return _pulse(light, branches, times, envelope)


def _pulse(light: Light, branches: Array, times: Array, envelope: Array) -> Source:
    step, padded = times[1] - times[0], _PADDING * len(times)
    transform = step * fft.ifft(envelope, padded, norm="forward")  # ∫D exp(iEt/ħ) dt/ħ
    intensity = np.abs(envelope) ** 2 / (np.sum(np.abs(envelope) ** 2) or 1)
    centre = round(light.center + intensity @ (times - light.center), 9)
    return Source(
        times=np.array([centre]),
        amounts=np.array([light.share]),
        branches=branches,
        energies=light.energy + 2 * math.pi * HBAR * fft.fftshift(fft.fftfreq(padded, step)),
        spectrum=fft.fftshift(np.abs(transform) ** 2),
        duration=math.sqrt(intensity @ (times - centre) ** 2),
    )


def _continuous(light: Light, branches: Array, plateau: float, width: float) -> Source:
    offsets = np.linspace(-5, 5, 501) * width
    return Source(
        times=_switching_times(light, plateau),
        amounts=light.share * np.array([1, -1]),
        branches=branches,
        energies=light.energy + offsets,
        spectrum=2 * math.pi * HBAR * plateau**2 * gaussian(offsets, width),
        continuous=True,
    )


def _switching_times(light: Light, plateau: float) -> Array:
    """When light without ramps would have to begin and end, to bring the same energy."""
    bounds = np.unique(light.breaks)
    lengths, places = np.diff(bounds), (np.arange(1000) + 0.5) / 1000
    times = bounds[:-1, None] + np.outer(lengths, places)  # as many in a ramp as in the plateau
    intensity = np.abs(light.envelope(times.ravel() - light.center) / plateau).reshape(times.shape) ** 2
    lit = intensity * lengths[:, None] / len(places)  # the time at full power that each stands for
    middle = bounds[lengths.argmax()] + lengths.max() / 2
    return np.array([middle - lit[times < middle].sum(), middle + lit[times > middle].sum()]).round(6)


def _distribution(problem: Problem, waves: PlaneWaves, states: Array) -> Source:
    shares, spin_state = problem.initial_density(waves.nodes(problem.excitons))
    return Source(
        times=np.zeros(1),
        amounts=np.array([1 - sum(light.share for light in problem.lights)]),
        branches=spin_state.diagonal().real[states],
        plane_waves=waves.from_nodes(shares),
        energies=np.array([-1e9, 1e9]),
        spectrum=np.ones(2),
    )


def _fill_alike(one: Source, other: Source) -> bool:
    pairs = [(getattr(one, name), getattr(other, name)) for name in ("branches", "plane_waves", "energies", "spectrum")]
    return one.continuous == other.continuous and all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs)
