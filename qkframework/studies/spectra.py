"""The spectra of a well that no pump has touched: χ, the absorption, the reflectivity and the static Kerr angles."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
import xarray as xr

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, check_alternatives, check_kind, shown, warn
from qkframework.base.units import to_array
from qkframework.contracts.control import Control
from qkframework.contracts.outputs import Series, to_dataset
from qkframework.contracts.signals import POLARIZATIONS
from qkframework.execution.progress import reporting
from qkframework.execution.threads import limited
from qkframework.files.text import read_toml
from qkframework.optics import doubts
from qkframework.optics.line_shape import share_of, susceptibility
from qkframework.optics.sheet import DETECTORS, HBAR_C, reflectivity, static_angle
from qkframework.optics.unpumped import Unpumped
from qkframework.running import runfile
from qkframework.running.probing import circular_lines, sheet_of
from qkframework.running.simulation import Simulation
from qkframework.running.spread.batches import mean_over
from qkframework.running.spread.points import Spread
from qkframework.running.travel import recorded_warnings
from qkframework.studies.sweeps.study import Sweep, has_sweep

ENERGY_AXES = {
    "photon_energy": {"units": "meV", "long_name": "photon energy"},
    "wavelength": {"units": "nm", "long_name": "wavelength"},
}
FIELD = "conditions.magnetic_field.z"
_MOST_DEFAULT_ENERGIES = 4000


def spectra(
    simulation: Simulation | str | PathLike[str],
    photon_energy: Any = None,
    *,
    wavelength: Any = None,
    fields: Iterable[Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Callable[[float], None] = True,
    **inputs: Any,
) -> xr.Dataset:
    """χ, the absorption and the reflectivity in σ+ and σ-, and the static Kerr angles, of a simulation or a run file.

    It needs the table [optics], but no pulse and no stop. `photon_energy` or `wavelength` is an array quantity; by
    default the energies cover the lines. `fields` lists fields along z, and `sweep` the values of any dotted keys, as
    does a run file's [sweep] table, whose own keys they replace. Each key becomes a leading dimension. Further keywords
    replace the simulation's.
    """
    if inputs.get("variables"):
        raise InputError("variables", "it selects curves of a run, and spectra come whole. Leave it out.")
    if fields is not None:
        sweep = {**(sweep or {}), FIELD: fields}
    study = _study(simulation, sweep, inputs)
    points = study.simulations if isinstance(study, Sweep) else [study]
    with controlled(threads, progress, points[0].level, client) as control, each_warning_once():
        sheet_of(points[0])  # which says if [optics] is missing
        wells: list[Unpumped] = []
        for point in points:
            wells += Spread(point).at_the_edges(circular_lines) if point.spread else [circular_lines(point)]
        along, energies, axes = _energies(photon_energy, wavelength, wells)
        for well in wells:
            doubts.check_spectrum(well, absolute=True)
        compute, found = partial(_spectra, energies, along), []
        for number, point in enumerate(points):
            share = share_of(control, number, len(points))
            found.append(mean_over(Spread(point), compute, share) if point.spread else compute(point, share))

    result, record = found[0], runfile.to_document(points[0])
    if isinstance(study, Sweep):
        stacked, shape = xr.concat(found, "point"), tuple(study.sizes.values())
        variables = {
            name: ((*study.sizes, *values.dims[1:]), values.values.reshape(shape + values.shape[1:]), values.attrs)
            for name, values in stacked.data_vars.items()
        }
        result, record = xr.Dataset(variables, study.coords), record | {"sweep": study.table}
    axes |= to_dataset(POLARIZATIONS).coords.variables
    return result.assign_coords(axes).assign_attrs(
        qkframework_version=metadata.version("qkframework"),
        level=points[0].level,
        contents=_contents(points[0], wells[0]),
        input=tomli_w.dumps(record),
    )


@contextmanager
def controlled(
    threads: int | None, progress: bool | Callable[[float], None], label: str, client: Any = None
) -> Iterator[Control]:
    with limited(threads) as count, reporting(progress, label) as report:
        yield Control(threads=count, client=client, progress=report)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """A spectrum takes several runs, which would all say the same. Of those with one beginning, the last is given."""
    with recorded_warnings() as messages:
        yield
    for message in {"".join(filter(str.isalpha, text))[:40]: text for text in messages}.values():
        warn(message)


def _study(simulation: Any, sweep: Any, inputs: Mapping[str, Any]) -> Simulation | Sweep:
    if isinstance(simulation, str | PathLike):
        document, folder = read_toml(Path(simulation)), Path(simulation).parent
        if sweep is not None and isinstance(own := document.get("sweep"), Mapping):
            document, sweep = {**document, "sweep": {**own, **sweep}}, None
        if has_sweep(document):
            return Sweep.from_document(document, folder, sweep, inputs)
        simulation = Simulation.from_document(document, folder)
    check_kind(simulation, Simulation, "simulation", "a Simulation or the path of a run file")
    return simulation.replace(**inputs) if sweep is None else Sweep.of(simulation, sweep, inputs)


def _energies(photon_energy: Any, wavelength: Any, wells: list[Unpumped]) -> tuple[str, Array, dict[Any, xr.Variable]]:
    """The name of the spectral axis, its photon energies in meV, and its coordinates in both forms."""
    check_alternatives({"photon_energy": photon_energy, "wavelength": wavelength}, required=False)
    along, other = ("photon_energy", "wavelength") if wavelength is None else ("wavelength", "photon_energy")
    if (given := photon_energy if wavelength is None else wavelength) is None:
        values = _around_the_lines(wells)
    else:
        values = to_array(given, ENERGY_AXES[along]["units"], along).ravel().astype(float)
    if not values.size or values.min() <= 0:
        raise InputError(along, f"expected one or more positive values, got {shown(given)}.")
    both = {along: values, other: math.tau * HBAR_C / values}
    axes = {name: xr.Variable(along, both[name], ENERGY_AXES[name]) for name in both}
    lines = np.concatenate([well.line_energies for well in wells])
    if np.min(np.abs(np.subtract.outer(both["photon_energy"], lines))) > 50:
        warn(f"{along}: all of it lies far from the lines, of which the lowest is at {lines.min():.1f} meV.")
    return along, both["photon_energy"], axes


def _around_the_lines(wells: list[Unpumped]) -> Array:
    """With a round step. Disorder adds a tail on the blue side."""
    lines = np.concatenate([well.line_energies for well in wells])
    widths = [well.lines.half_width for well in wells]
    low, high = math.floor(lines.min() - 6 - 5 * max(widths)), math.ceil(lines.max() + 8 + 5 * max(widths))
    step = 2.0 ** math.floor(math.log2(max(min(widths) / 3, 2 * (high - low) / _MOST_DEFAULT_ENERGIES)))
    return np.arange(low, high + step / 2, step)


def _spectra(energies: Array, along: str, simulation: Simulation, control: Control) -> xr.Dataset:
    well, sheet = circular_lines(simulation), sheet_of(simulation)
    chi, samples = susceptibility(well, energies - well.middle, control)
    diagonal = chi.map(lambda matrices: np.einsum("...ess->...se", matrices))
    reflection = chi.map(partial(sheet.reflection, energies))
    curves = {
        "susceptibility_real": (diagonal.map(np.real), "1/meV", "susceptibility χ, real part"),
        "susceptibility_imag": (diagonal.map(np.imag), "1/meV", "susceptibility χ, imaginary part"),
        "absorption": (diagonal.map(lambda values: values.imag / math.pi), "1/meV", "absorption"),
        "reflectivity": (reflection.map(reflectivity), "1", "reflectivity"),
    }
    for name in ("kerr_rotation", "kerr_ellipticity"):
        _, unit, long_name = DETECTORS[name]
        curves[name] = (reflection.map(partial(static_angle, name)), unit, f"static {long_name}")
    variables = {}
    for name, (curve, unit, long_name) in curves.items():
        dims = ("polarization", along)[-curve.mean.ndim :]
        variables[name] = Series(curve.mean, dims, unit, long_name)
        if well.has_samples:
            variables[f"{name}_error"] = Series(curve.error, dims, unit, f"standard error: {long_name}")
    if well.has_samples:
        variables["samples"] = Series(samples, (), "", "number of samples")
    return to_dataset(variables)


def _contents(simulation: Simulation, well: Unpumped) -> str:
    """What the spectrum holds, and what it does not."""
    if well.has_samples:
        source = "" if well.level.name == simulation.level else f", which {simulation.level!r} takes its lines from,"
        return f"The level {well.level.name!r}{source} has the 1s exciton alone: no excited states, and no continuum."
    return f"The exciton states are {', '.join(simulation.exciton_states)}. The continuum is left out."
