"""χ at any level, by the cheapest way that is right: in closed form, from the level's own formula, or from a run."""

from collections.abc import Callable
from functools import partial

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.control import Control
from qkframework.optics.free_decay import FreeDecay
from qkframework.optics.sample_mean import SampleMean
from qkframework.optics.unpumped import Unpumped


def susceptibility(well: Unpumped, energies: Array, control: Control) -> tuple[SampleMean, int]:
    """χ in 1/meV at these detunings, shape (energy, σ, σ'), and the number of samples that were drawn for it."""
    if well.is_lorentzian(well.trial):
        return SampleMean.exact(well.lines.susceptibility(energies)), 0
    one = np.eye(len(well.problem.lights))
    if len(one) > 1 and well.is_symmetric and not well.lines.mixes:
        column, samples = _column(well, 0, energies, control)
        return column.map(lambda chi: chi[..., :1, None] * one), samples
    total, drawn = SampleMean.exact(np.zeros((len(energies), *one.shape), dtype=complex)), 0
    for light, place in enumerate(one):
        column, samples = _column(well, light, energies, share_of(control, light, len(one)))
        total, drawn = total + column.map(partial(_as_column, place)), drawn + samples
    return total, drawn


def share_of(control: Control, part: int, parts: int) -> Control:
    """For one of several equal parts of the work. It writes no checkpoint, as that belongs to the pump's run."""
    report: Callable[[float], None] = control.progress
    return attrs.evolve(control, checkpoint=None, progress=lambda fraction: report((part + fraction) / parts))


def _as_column(place: Array, column: Array) -> Array:
    return column[..., None] * place


def _column(well: Unpumped, light: int, energies: Array, control: Control) -> tuple[SampleMean, int]:
    """χ_σσ' for the σ' of one light, shape (energy, σ)."""
    pulse, lines = well.problem.lights[light], well.lines
    if well.is_stationary and well.broadening and not lines.mixes:
        in_its_frame = energies + lines.middle - pulse.energy + 1j * well.broadening
        if (chi := well.equations(light).susceptibility(in_its_frame, pulse.dipole)) is not None:
            return SampleMean.exact(np.outer(chi, np.eye(len(well.problem.lights))[light])), 0
    coherence = FreeDecay.of(well, light, control)
    return coherence.susceptibility(energies), coherence.samples
