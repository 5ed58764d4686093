"""Puts the pulses, or the initial distribution, into the rotating frame and the run's normalisation."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn, within
from qkframework.contracts.blocks.drive import Light
from qkframework.physics.distributions import Distribution
from qkframework.physics.spins import Spins
from qkframework.running.inputs import Inputs


def excitation(
    inputs: Inputs,
    initial: Distribution | None,
    spins: Spins,
    hamiltonian: Array,
    lights: list[Light],
    origin: float | None,
) -> tuple[float, float, list[Light]]:
    """The frame's energy, the density that results are divided by, and the lights in those terms.

    `origin` is the absolute photon energy of the zero of `hamiltonian`, if the band gap is known.
    """
    lines = [_line(light, spins, hamiltonian) for light in lights]
    if origin is not None:
        lights = [_from_laboratory(light, origin + line) for light, line in zip(lights, lines, strict=True)]
    photons = [line + light.detuning for light, line in zip(lights, lines, strict=True)]
    density = sum(light.density for light in lights)
    frame = photons[0] if lights else 0.0
    if initial:
        with within("initial"):
            frame = np.trace(hamiltonian @ initial.spin_state(spins)).real
        density += initial.density.m_as("nm^-2")
        _check_cutoff(initial, inputs)
    elif not (lights or inputs.pulses):
        raise InputError("pulses", "missing. Give a pulse with its duration, or an initial distribution.")
    elif not lights:
        warn("model.interactions: none of them couples to light, so no exciton can be created.")
    elif not any(name.endswith("s") for name in inputs.exciton_states):
        warn("model.exciton_states: only s states are bright, so no exciton can be created.")
    scaled = [
        attrs.evolve(light, energy=photon - frame, share=light.density / density)
        for light, photon in zip(lights, photons, strict=True)
    ]
    return float(frame), density, scaled


def _line(light: Light, spins: Spins, hamiltonian: Array) -> float:
    """Where a pulse's detuning counts from: the mean of H in the heavy-hole part of its dipole vector."""
    dipole = spins.heavy @ light.dipole
    return np.vdot(dipole, hamiltonian @ dipole).real


def _from_laboratory(light: Light, line: float) -> Light:
    """Turn a photon energy into a detuning from the absolute `line`, and a fluence into a density."""
    if light.photon_energy is not None:
        light = attrs.evolve(light, detuning=light.photon_energy - line)
    if light.absorbed_fluence is not None:
        light = attrs.evolve(light, density=light.absorbed_fluence / (line + light.detuning))
    return light


def _check_cutoff(initial: Distribution, inputs: Inputs) -> None:
    lost = initial.share_above(inputs.cutoff.magnitude)
    message = f"{lost:.2%} of the initial distribution lies above it, and is left out. Raise the cutoff."
    if lost > 0.25:
        raise InputError("numerics.cutoff", message)
    if lost > inputs.tolerance:
        warn(f"numerics.cutoff: {message}")
