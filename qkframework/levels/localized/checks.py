"""What the level refuses, and what it warns of."""

import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn
from qkframework.base.matrices import significant
from qkframework.contracts.blocks.hamiltonians import CarrierEnergy
from qkframework.contracts.blocks.jumps import JumpTerm
from qkframework.contracts.blocks.loss import LossTerm
from qkframework.contracts.blocks.transitions import Transfer
from qkframework.contracts.problem import Problem
from qkframework.levels.ensemble.fields import Fields
from qkframework.levels.localized.resolution import Pilot, scattering_widths
from qkframework.levels.localized.sources import Source

_LEVEL = "the level 'localized'"
_COHERENT = 5.0  # ps; about as long as an exciton remembers the phase of the light
_MOST_LEFT_OUT = 0.25  # of the excitation; more is an error
_MOST_BOX_LIGHT = 0.1
_VISIBLE_SHIFT = 0.1  # meV


def check_supported(problem: Problem) -> None:
    if not problem.spins.has_hole:
        raise InputError("model.particle", f"{_LEVEL} has no free electrons. Choose 'markov' or 'sampled' for them.")
    if problem.excitons.names != ("1s",):
        got = ", ".join(problem.excitons.names)
        raise InputError("model.exciton_states", f"{_LEVEL} has 1s alone, got {got}. Set ['1s'], or choose 'markov'.")
    if problem.spins.light_holes:
        raise InputError("model.hole_spin", f"{_LEVEL} has no dynamic holes. Set 'pinned', or choose 'sampled'.")
    if _mixes(problem.impurity_hamiltonian) or _mixes(problem.hamiltonian):
        mixing = [term.plugin for term in problem.terms_of(CarrierEnergy) if _mixes(term.matrix)]
        cause = f" Here the plugin {mixing[0]!r} mixes them." if mixing else ""
        raise InputError(
            "conditions.magnetic_field" if _mixes(problem.impurity_hamiltonian) else "model.interactions",
            f"{_LEVEL} follows the populations of the states |s_z, J_z⟩, so it takes neither a field in the plane nor "
            f"any other term that mixes them.{cause} Put the field along z, or choose the level 'sampled'.",
        )
    for loss in problem.terms_of(LossTerm):
        if _mixes(loss.operator):
            raise InputError(
                "model.interactions",
                f"{_LEVEL} needs losses that are diagonal in |s_z, J_z⟩, unlike that of the plugin {loss.plugin!r}. "
                "Leave that plugin out, or choose the level 'sampled'.",
            )
    for transfer in problem.terms_of(Transfer):
        if transfer.block.spectrum is None:
            raise InputError(
                "model.interactions",
                f"{_LEVEL} needs S(Q, ε), and the Transitions block of the plugin {transfer.plugin!r} gives only rates "
                "between nodes. Give the block a `spectrum`, leave that plugin out, or choose the level 'markov'.",
            )


def warn_of_dropped_physics(problem: Problem) -> None:
    for jumps in problem.terms_of(JumpTerm):
        if not _mixes(jumps.bare):
            warn(
                f"plugins.{jumps.plugin}: pure dephasing moves no population, so it has no effect at {_LEVEL}. It "
                "broadens neither the spectra of this run nor what a pulse excites."
            )
        elif not jumps.block.thermal:
            warn(
                f"plugins.{jumps.plugin}: jumps that are not thermal are a bath at infinite temperature. At {_LEVEL} "
                "they heat the excitons out of their traps, even at zero field. Set thermal = true."
            )
    shift = np.abs(problem.cutoff_shift()).max() if problem.emits and not problem.is_shifted else 0
    if shift > _VISIBLE_SHIFT:
        warn(f"numerics.cutoff_shift: without it the spectra lie up to {shift:.2g} meV too high. Set it to true.")
    if _mixes(problem.initial_spin_state):
        warn(f"initial.electron_spin: {_LEVEL} keeps only the spin along z. For a spin in the plane, choose 'sampled'.")


def check_pulses(problem: Problem, fields: Fields, sources: list[Source]) -> None:
    """`sources` has one entry for each of the problem's lights."""
    for number, source in enumerate(sources):
        left_out = _share_above_cutoff(problem, fields, source)
        message = (
            f"about {left_out:.0%} of what pulses.{number} excites lies above it, and is left out. Raise the cutoff."
        )
        if left_out > _MOST_LEFT_OUT:
            raise InputError("numerics.cutoff", message)
        if left_out > problem.tolerance:
            warn(f"numerics.cutoff: {message}")
        if source.duration > _COHERENT:
            warn(f"pulses.{number}: {_LEVEL} lets all of this long pulse act at its centre. Use shape = 'continuous'.")
        for other, earlier in enumerate(sources[:number]):
            if abs(source.times[0] - earlier.times[0]) < _COHERENT and source.branches @ earlier.branches:
                warn(f"pulses.{number}: it can interfere with pulses.{other}, but {_LEVEL} adds their populations.")
                break


def check_heights(problem: Problem, pilot: Pilot) -> None:
    share = pilot.population[:, np.searchsorted(pilot.energies, 0.75 * problem.cutoff)].sum()
    if share > max(2 * problem.tolerance, 0.02):
        warn(
            f"numerics.cutoff: up to {share:.0%} of the excitons get above three quarters of it, where the mesh is too "
            "coarse for them and higher states are missing. Raise the cutoff."
        )


def check_steady_state(problem: Problem, gain: float, loss: float) -> None:
    """Both are rates at the end of the run. Only continuous light gives a gain."""
    if gain and 0 < loss < (1 - problem.tolerance) * gain:
        warn(
            f"output.stop: the continuous light has not reached its steady state, as only {loss / gain:.0%} as many "
            f"excitons decay as are made. At {_LEVEL}, a far longer run costs little more."
        )


def check_box_light(light_of_box_states: float, all_light: float) -> None:
    if light_of_box_states > _MOST_BOX_LIGHT * all_light:
        warn(
            f"model.level: {light_of_box_states / all_light:.0%} of the light comes from states that fill the box. "
            "Their radiative rate grows with its area, and can exceed 1/lifetime. The disorder is too weak to trap "
            "them: add the well's roughness, or choose the level 'markov' for free excitons."
        )


def _share_above_cutoff(problem: Problem, fields: Fields, source: Source) -> float:
    """Estimated with the absorption ħΓ(E)/(E² + ħ²Γ²/4), where E counts from the band edge of a branch."""
    heights = source.energies - problem.hamiltonian.diagonal().real[fields.states, None]  # (branch, energy)
    table = np.linspace(0, np.sqrt(np.abs(heights).max()), 200) ** 2
    tabulated = scattering_widths(problem, fields, table)
    widths = np.array([np.interp(np.abs(own), table, row) for own, row in zip(heights, tabulated, strict=True)])
    absorbed = source.branches[:, None] * source.spectrum * widths / (heights**2 + widths**2 / 4 + 1e-12)
    return absorbed[heights > problem.cutoff].sum() / (absorbed.sum() or 1)


def _mixes(matrices: Array) -> bool:
    """Whether a matrix, or any of a stack, has an element off its diagonal."""
    return bool((significant(matrices) & ~np.eye(matrices.shape[-1], dtype=bool)).any())
