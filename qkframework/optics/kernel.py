"""The probe's equation, to first order in what the pump has left: the filling ρ(t) of the bands, and the shift δH(t).

    ⟨σ|Y(t)⟩ = (i/ħ) ∫dt' g_σ(t - t') Σ_σ' ⟨σ| U(t,t') (1 - A ρ(t')) |σ'⟩ D_σ'(t')
    D_σ = D + iΓ0 (1 - r_s p) ⟨σ|Y⟩            the field at the well; D is the probe's envelope
    E_σ = r_s D + (1 - r_s²) p iΓ0 ⟨σ|Y⟩       the reflected field

U is the propagator of H + δH, and g_σ is the line's own decay. For Lorentzian lines, U holds the damping and g is one.
A signal at the delay τ is linear in the past and the near future:

    signal(τ) = Re ∫ds Σ_mn [ blocking_mn(s) A ρ_mn(τ + s) + shift_mn(s) δH_mn(τ + s) ]
"""

import math
from collections.abc import Callable

import attrs
import numpy as np
from scipy import fft

from qkframework.base.constants import HBAR, Array
from qkframework.optics.lines import Lines
from qkframework.optics.sheet import DETECTORS, LINEAR, Sheet

LEAD = 6  # the probe begins this many σ before its centre
# The transform G_σ(E) of g_σ, as a function of E less an eigenvalue of H. It puts the axis of σ in front.
OwnLine = Callable[[Array], Array]


@attrs.frozen(eq=False)
class Kernel:
    lines: Lines
    sheet: Sheet
    duration: float  # σ of the probe's field exp(-t²/2σ²), in ps
    step: float  # between the times s
    afterglow: float  # how long after its centre the probe still feels the pump
    signals: tuple[str, ...] = tuple(DETECTORS)
    own_line: OwnLine | None = None  # None for Lorentzian lines

    @property
    def times(self) -> Array:
        """The s at which the kernel is given."""
        lead = math.ceil(LEAD * self.duration / self.step)
        return self.step * np.arange(-lead, lead + math.ceil(self.afterglow / self.step))

    def of_curves(self, detuning: float, photon_energy: float, blocking: Array, shift: Array) -> Array:
        """The weights w of shape (signal, curve, s) for signal(τ) = Σ w curve(τ + s).

        Each curve stands for one matrix Aρ in `blocking`, and one δH in `shift`, of shape (curve, spin, spin).
        """
        levels, vectors = self.lines.modes(self.lines.lowest, damped=self.own_line is None)
        inverse = np.linalg.inv(vectors)
        by_blocking, by_shift = self._of_modes(detuning, photon_energy, levels, vectors, inverse)
        weights = np.tensordot(inverse @ blocking @ vectors, by_blocking, ((1, 2), (1, 2)))
        weights += np.tensordot(inverse @ shift @ vectors, by_shift, ((1, 2), (1, 2)))
        return weights.real.swapaxes(0, 1)[..., : len(self.times)]

    def _of_modes(
        self, detuning: float, photon_energy: float, levels: Array, vectors: Array, inverse: Array
    ) -> tuple[Array, Array]:
        """blocking and shift between the eigenstates m and n of H, each of shape (signal, m, n, s)."""
        # The window is twice as long as the kernel, so that the free decay has ended before it wraps round.
        count = fft.next_fast_len(2 * len(self.times))
        times = self.times[0] + self.step * np.arange(count)
        energies = math.tau * HBAR * fft.fftfreq(count, self.step)  # E, from the probe's centre
        probe = np.exp(-((energies * self.duration / HBAR) ** 2) / 2 - 1j * energies * times[0] / HBAR)

        # Without the pump. χ = Σ_m ⟨σ|m⟩ G_σ(E - h_m) ⟨m|σ'⟩ has the shape (E, σ, σ'), and the fields (E, σ).
        out, into = self.lines.dipoles.conj().T @ vectors, inverse @ self.lines.dipoles
        distances = detuning + energies - levels[:, None]
        line = np.stack([-1 / distances] * 2) if self.own_line is None else self.own_line(distances)  # (σ, m, E)
        chi = np.einsum("sm,sme,mt->est", out, line, into)
        at_well, outside = self.sheet.couplings(photon_energy)
        echoes = np.linalg.inv(np.eye(2) - at_well * chi)
        drive = probe[:, None] * (echoes @ LINEAR)
        reflected = self.sheet.surface * np.outer(probe, LINEAR) + outside * np.einsum("est,et->es", chi, drive)

        # A change δχ gives signal = Re Σ_E weight_σ(E) (δχ drive)_σ(E).
        detectors = np.array([DETECTORS[name][0] for name in self.signals])
        weight = np.einsum("ket,etu->kue", reflected.conj() @ detectors, echoes)
        weight *= 2 * outside / np.sum(np.abs(reflected) ** 2)

        # In time: what enters the state n at s, or is in it; and what is seen of all that leaves m at s, or is in it.
        source, sink = into @ drive.T, weight[:, :, None] * out[:, :, None]  # (n, E) and (signal, σ, m, E)
        entering, present = fft.fft(source), fft.fft(line * source)
        seen_leaving, seen_present = fft.ifft(sink), fft.ifft(np.sum(sink * line, axis=1))
        blocking = -seen_present[:, :, None] * entering

        # δH acts at any s between entering and leaving, so that (h_m - h_n + iħ d/ds) shift = change.
        change = -blocking - np.einsum("kums,uns->kmns", seen_leaving, present)
        gaps = np.subtract.outer(levels, levels)[..., None]
        # A slight damping, which is undone afterwards, keeps the denominator away from zero.
        damping = np.where(gaps.imag < 0, -1, 1) * HBAR / (count * self.step)
        growth = np.exp(damping * times / HBAR)
        return blocking, growth * fft.ifft(fft.fft(change / growth) / (gaps - energies + 1j * damping))
