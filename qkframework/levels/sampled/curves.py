"""From the readings to the variables of a result, at any time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import make_interp_spline

from qkframework.base.constants import Array
from qkframework.contracts.outputs import Series, named_series
from qkframework.levels.ensemble.rounds import Arrays
from qkframework.levels.sampled.closed_form import ClosedForm
from qkframework.levels.sampled.readout import SpinorReadout

_CHUNK = 1000  # output times that are worked on at once


class Curves:
    """A batch's readings at the output `times`, shape (time, sample, ...). Splines join those of each stretch.

    The sources are integrated on the way, and so is the power that goes to the impurities.
    """

    def __init__(self, readout: SpinorReadout, times: Array, start: float, first: Arrays) -> None:
        self._readout, self._times, self._end, first = readout, times, start, readout.unpack(first)
        self._closed_form: ClosedForm | None = None
        self._rates = {"sources": readout.integrals.rates, "power": np.zeros(())}
        self._integrals = {name: np.zeros_like(first[name]) for name in self._rates if name in first}
        kinds = {"f": readout.precision, "c": np.result_type(readout.precision, np.complex64)}
        self._values = {}
        for name in first.keys() - {"spin"}:
            self._values[name] = np.zeros((len(times), *first[name].shape), kinds[first[name].dtype.kind])
            self._values[name][times == start] = 0 if name in self._integrals else first[name]

    def split_off(self, closed_form: ClosedForm, time: float, spin: Array) -> None:
        """From this time on, that part of the outputs is taken from its closed form, and not from the readings."""
        self._closed_form = closed_form
        self.add_later(closed_form, time, spin)

    def add_later(self, closed_form: ClosedForm, time: float, spin: Array) -> None:
        for chunk in self._chunks(self._times > time):
            for name, values in closed_form.later(spin, self._times[chunk] - time).items():
                self._values[name][chunk] += values

    def add(self, times: Array, readings: list[Arrays], shares: Array) -> None:
        """The readings of one stretch, at its even `times`. Each counts with its share, which is one until it fades."""
        stacked = self._readout.unpack(
            {name: np.array([reading[name] for reading in readings]) for name in readings[0]}
        )
        closed = self._closed_form.now(stacked["spin"]) if self._closed_form else {}
        self._end, chunks = times[-1], self._chunks((times[0] < self._times) & (self._times <= times[-1]))
        for name, values in (item for item in self._values.items() if item[1].size):
            counted = (shares * (stacked[name] - closed.get(name, 0)).T).T
            curve = make_interp_spline(times, counted, 5 if len(times) > 5 else 3, check_finite=False)
            if name in self._integrals:
                curve = self._integrate(name, curve, times)
            for chunk in chunks:
                values[chunk] += curve(self._times[chunk])

    def _chunks(self, are_wanted: Array) -> list[Array]:
        """Their places among the times, in pieces that need little memory."""
        places = np.flatnonzero(are_wanted)
        return [places[first : first + _CHUNK] for first in range(0, len(places), _CHUNK)]

    def _integrate(self, name: str, source: Any, times: Array) -> Any:
        """x as a function of time, where dx/dt = rate x + source. It goes on from the last stretch."""
        rates, at_readings = self._rates[name], [self._integrals[name]]
        turn = np.exp(rates * (times[1] - times[0]))
        for gain in _gains(source, rates, times[:-1], times[1:]):
            at_readings.append(turn * at_readings[-1] + gain)
        self._integrals[name] = at_readings[-1]

        def integral(wanted: Array) -> Array:
            before = np.searchsorted(times, wanted, "right") - 1
            kept = np.array(at_readings)[before] * _growth(rates, wanted - times[before])
            return kept + _gains(source, rates, times[before], wanted)

        return integral

    def variables(self) -> Arrays:
        """By their names in a result, each with the shape (sample, time, ...). Ask once, after the last readings."""
        readout, values, found = self._readout, self._values, Arrays()
        for chunk in self._chunks(self._times > self._end) if len(readout.integrals) else ():  # the integrals ring on
            growth = _growth(self._rates["sources"], self._times[chunk] - self._end)
            values["sources"][chunk] += growth * self._integrals["sources"]
        if readout.probes:
            found |= _by_name(values["probes"], partial(named_series, readout.probes))
            found |= _by_name(values["sources"], readout.integrals.series)
        if readout.has_coherence:
            coherence = np.zeros((*values["Y"].shape[:2], 1, readout.spin_states), values["Y"].dtype)
            coherence[:, :, 0, readout.states] = values["Y"]
            found |= {"coherence_real": coherence.real, "coherence_imag": coherence.imag}
        if readout.has_energies:
            found["spin_energy"] += values.get("wave_vector_energy", 0)
            found["correlation_energy"], found["impurity_energy"] = values["correlation_energy"], values["power"]
            found["total_correlation_energy"] = values["correlation_energy"].sum(axis=2)
            parts = ("orbital_energy", "spin_energy", "total_correlation_energy", "impurity_energy")
            found["total_energy"] = np.sum([found[name] for name in parts], axis=0)
        return {name: part.swapaxes(0, 1) for name, part in found.items()}


def _by_name(values: Array, naming: Callable[[Array], dict[str, Series]]) -> Arrays:
    """From the shape (time, sample, output), with a function that knows of no samples."""
    times, samples, outputs = values.shape
    series = naming(values.reshape(times * samples, outputs))
    return {name: part.values.reshape(times, samples, *part.values.shape[1:]) for name, part in series.items()}


def _growth(rates: Array, durations: Array) -> Array:
    """exp(rate × duration), shape (duration, 1, ...) for all samples."""
    return np.exp(np.multiply.outer(durations, rates))[:, None]


def _gains(source: Any, rates: Array, starts: Array, stops: Array) -> Array:
    """∫ exp(rate (stop - t)) source(t) dt over each interval, by Gauss's rule."""
    total, lengths = 0, stops - starts
    for point, weight in zip(*leggauss(4), strict=True):
        before_stop = lengths * (1 - point) / 2
        total = total + weight / 2 * (lengths * (_growth(rates, before_stop) * source(stops - before_stop)).T).T
    return np.asarray(total)
