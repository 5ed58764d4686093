"""Results as xarray Datasets."""

import json
import math
from collections.abc import Mapping
from importlib import metadata

import attrs
import numpy as np
import xarray as xr

from qkframework.base.errors import SolverError, warn
from qkframework.base.units import Quantity
from qkframework.contracts.outputs import Series, labels, to_dataset
from qkframework.running.bounds import broken_bounds
from qkframework.running.plan import Plan
from qkframework.running.selection import selected

FORMAT_VERSION = 1
INVARIANTS = {"population": "population", "energy": "total_energy"}  # each with its variable in a result
# Excitons are independent while they cover less than this share of the plane.
_LOW_DENSITY_COVERAGE = 0.1
_NO_LIGHT = 1e-6  # of the excitons


def build_result(plan: Plan, series: Mapping[str, Series], resolved_input: str) -> xr.Dataset:
    problem = plan.problem
    density = Quantity(problem.density, "nm^-2").m_as("cm^-2")
    above_gap = problem.frame_energy + problem.excitons.state("1s").energy
    photon_energy = np.nan if problem.photon_energy is None else problem.photon_energy
    drive = problem.drive(plan.times)
    spin_states = labels("spin_state", problem.spins.labels, "electron s_z and hole J_z")
    variables = {
        **series,
        "drive_real": Series(drive.real, ("time", "spin_state"), "meV", "drive D, real part", spin_states),
        "drive_imag": Series(drive.imag, ("time", "spin_state"), "meV", "drive D, imaginary part", spin_states),
        "excitation_density": Series(density, (), "cm^-2", "density that results are divided by"),
        "frame_energy": Series(above_gap, (), "meV", "zero of energy, counted from the host's gap"),
        "photon_energy": Series(photon_energy, (), "meV", "zero of energy, as an absolute photon energy"),
        "applied_field": Series(plan.inputs.magnetic_field.m_as("T"), ("axis",), "T", "applied magnetic field"),
        "beat_frequency": Series(plan.splittings.beat_frequency, (), "rad/ps", "fastest mean-field precession"),
        **_drifts(plan, series),
    }
    if plan.inputs.variables is not None:
        variables = selected(plan.inputs.variables, variables)
    _check(plan, series)
    time = labels("time", plan.times, "time", "ps")
    return to_dataset(
        {name: attrs.evolve(variable, coords={**time, **variable.coords}) for name, variable in variables.items()},
        {
            "format_version": FORMAT_VERSION,
            "qkframework_version": metadata.version("qkframework"),
            "plugin_versions": json.dumps(plugin_versions(plan)),
            "level": plan.inputs.level,
            "input": resolved_input,
            "unused_parameters": ", ".join(plan.unused),
            "broken_bounds": ", ".join(broken_bounds(problem, plan.inputs.level, plan.times, series)),
            **plan.equations.discretisation,
        },
    )


def _drifts(plan: Plan, series: Mapping[str, Series]) -> dict[str, Series]:
    """How far the invariants move once nothing drives the excitons; NaN where they are none, or that never is so."""
    undriven = plan.times >= plan.problem.undriven_from
    drifts = {}
    for invariant, name in INVARIANTS.items():
        holds = invariant in plan.problem.invariants and undriven.any() and name in series
        drift = np.ptp(series[name].values[undriven]) if holds else np.nan
        long_name = f"drift of the {invariant} after the last pulse"
        drifts[f"{invariant}_drift"] = Series(drift, (), "meV" if invariant == "energy" else "", long_name)
    return drifts


def _check(plan: Plan, series: Mapping[str, Series]) -> None:
    population = series["population"].values
    if not np.isfinite(population).all():
        raise SolverError("the solution is not finite. Check the couplings, and any plugin's blocks.")
    if "emitted_light" in series and abs(emitted := series["emitted_light"].values[-1].sum()) < _NO_LIGHT:
        if population.max() < _NO_LIGHT:
            warn("pulses: they make next to no excitons, so there is no light. Tune them to the line, or stop later.")
        else:
            warn(
                f"model.interactions: the excitons have emitted next to nothing ({emitted:.1g} of them), since hardly "
                "any reach a bright spin state inside the light cone. Hot excitons need phonons to cool, and time."
            )
    excitons = plan.problem.excitons
    area = math.pi / excitons.decay_constant(excitons.state("1s")) ** 2
    density = plan.problem.density * population.max()
    if density * area > _LOW_DENSITY_COVERAGE:
        warn(
            f"density: {1e14 * density:.2g} cm^-2 of excitons cover {density * area:.0%} of the plane. The theory "
            f"is for low densities, below about {1e14 * _LOW_DENSITY_COVERAGE / area:.1g} cm^-2 in this well."
        )


def plugin_versions(plan: Plan) -> dict[str, str]:
    plugins = plan.inputs.registry
    used = [plugins.plugin(name, "model.interactions") for name in plan.inputs.interactions]
    used.append(plugins.find("qk_levels", plan.inputs.level, "model.level")[0])
    shapes = plugins.offers("qk_pulse_shapes")
    used += [plugin for pulse in plan.inputs.pulses for plugin, _ in shapes.get(pulse.shape, [])]
    return {plugin.name: plugin.origin for plugin in used}
