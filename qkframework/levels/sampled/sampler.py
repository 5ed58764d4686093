"""A batch of samples, from their seeds to their outputs. A Sampler holds small, plain arrays, as it may travel."""

import math
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import Loss, WaveVectorHamiltonian
from qkframework.contracts.control import Control
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factors_in, random_numbers
from qkframework.levels.ensemble.rounds import Arrays, Report
from qkframework.levels.mean_field.equations import MeanField
from qkframework.levels.sampled.equations import FreeMotion, Spinors
from qkframework.levels.sampled.evolution import Evolution
from qkframework.levels.sampled.fast import FastSpinors
from qkframework.levels.sampled.readings import Curves, Meter
from qkframework.levels.sampled.relaxation import Unravelling, hermitian_where_possible
from qkframework.levels.sampled.schedule import Stretch

# The outputs that a companion without disorder has too.
_CONTROLLED = {"population", "electron_spin", "hole_spin", "exchange_splitting", "impurity_tilt"}
_CONTROLLED |= {"state_population", "state_electron_spin", "state_hole_spin"}


@attrs.frozen(eq=False, kw_only=True)
class Sampler:
    seed: int
    solver: type
    precision: Any
    times: Array  # of the outputs, in any order
    spin_states: int  # how many there are, reached or not
    box: Box
    fields: Fields
    filters: Array
    motion: FreeMotion
    hamiltonian: Array
    jumps: Array
    occupations: Array  # of the plane waves at the start
    initial_spin: Array  # a square root of the spin density at the start
    stretches: list[Stretch]
    meters: list[Meter]  # for the samples, and for their companions if there are jumps
    known: Arrays  # the true mean of the companions' outputs

    @classmethod
    def of(
        cls, problem: Problem, box: Box, fields: Fields, stretches: list[Stretch], times: Array, precision: Any
    ) -> "Sampler":
        kept = (..., fields.states[:, None], fields.states)
        motion = FreeMotion.of(problem, box, fields.states)
        jumps = hermitian_where_possible(problem.jump_operators[kept])
        occupations = np.zeros(box.points**2)
        if problem.initial is not None:
            occupations = problem.initial.occupation(motion.kinetic)
            occupations /= occupations.sum()
        shares, spin_states = np.linalg.eigh(problem.initial_spin_state[kept])
        meter = _meter(problem, box, fields.states)
        return cls(
            seed=problem.options["seed"],
            solver=Spinors if problem.options["solver"] == "plain" else FastSpinors,
            precision=precision,
            times=times,
            spin_states=problem.spins.size,
            box=box,
            fields=fields,
            filters=form_factors_in(box, problem.excitons),
            motion=motion,
            hamiltonian=problem.hamiltonian[kept],
            jumps=jumps,
            occupations=occupations,
            initial_spin=(spin_states * np.sqrt(shares.clip(0))) @ spin_states.conj().T,
            stretches=[part.driven(problem, fields.states, problem.hamiltonian[kept]) for part in stretches],
            meters=[meter, _for_companions(meter)] if len(jumps) else [meter],
            known=_companions_mean(problem, times) if len(jumps) else {},
        )

    def __call__(self, indices: range, report: Report = lambda fraction: None) -> Arrays:
        """The variables of these samples, each with the shape (sample, time, ...), and their controls."""
        evolution, start, stop = self._start(indices), self.stretches[0].start, self.stretches[-1].stop

        def read(time: float) -> list[Arrays]:
            report((time - start) / (stop - start))
            found = [meter.read(spinors, time) for meter, spinors in zip(self.meters, evolution.spinors, strict=True)]
            found[0]["Y"] *= evolution.jumps.coherence[:, None]
            return found

        readings = [read(start)]
        curves = [
            Curves(meter, self.times, first, self.precision)
            for meter, first in zip(self.meters, *readings, strict=True)
        ]
        for stretch in self.stretches:
            readings = readings[-1:]
            for reading, time in enumerate(stretch.reading_times[1:].tolist()):
                evolution.advance(stretch, reading)
                readings.append(read(time))
            for own_curves, own_readings in zip(curves, zip(*readings, strict=True), strict=True):
                own_curves.add(stretch.reading_times, own_readings)
        found, *companions = (own_curves.variables(self.spin_states) for own_curves in curves)
        controlled = self.known.keys() & found.keys()
        return found | {f"{name} control": companions[0][name] - self.known[name] for name in controlled}

    def _start(self, indices: range) -> Evolution:
        size, points = len(self.fields.states), self.box.points**2
        values = np.empty((len(indices), len(self.fields), points), self.precision)
        psi = np.zeros((len(indices), size, points), dtype=complex)
        for place, index in enumerate(indices):
            drawn = self.fields.draw(self.box, self.filters, random_numbers(self.seed, index))
            values[place] = drawn.reshape(-1, points)
            if self.occupations.any():
                # Random phases make the plane waves, and the parts of a mixed spin state, incoherent.
                angles = random_numbers(self.seed, index, 1).uniform(0, math.tau, (size, points))
                spinor = self.initial_spin @ (np.sqrt(self.occupations) * np.exp(1j * angles))
                psi[place] = spinor / np.linalg.norm(spinor)
        spinors = [self.solver(self.motion, self.fields, values, psi)]
        if len(self.jumps):
            # A companion has no fields. Its "waves" are all at rest, and hold the parts of a mixed spin state.
            at_rest = FreeMotion(np.zeros(size), self.hamiltonian[None], np.zeros(size, dtype=int))
            spinors.append(Spinors(at_rest, self.fields, np.empty(0), np.tile(self.initial_spin, (len(indices), 1, 1))))
        return Evolution(
            spinors, Unravelling(self.jumps, self.seed, indices, [meter.cells[0] for meter in self.meters])
        )


def _meter(problem: Problem, box: Box, states: Array) -> Meter:
    readout, wave_vector_terms = Readout(problem, box.nodes(problem.excitons)), None
    if problem.has(WaveVectorHamiltonian):
        wave_vector_terms = problem.wave_vector_hamiltonian(*box.wave_vectors())[:, states[:, None], states]
    # In a box, K = 0 also receives by scattering. That part is as large as in its six neighbours, and not bright.
    to_nodes = np.eye(len(readout.nodes), len(readout.nodes) - 1, -1)
    to_nodes[:2, :2] = [[1, -1 / 6], [0, 1 / 6]]
    return Meter(
        probes=readout.probes,
        integrals=readout.integrals,
        cells=box.members(),
        to_nodes=to_nodes,
        states=states,
        has_energies=True,
        wave_vector_terms=wave_vector_terms,
    )


def _for_companions(meter: Meter) -> Meter:
    """They have one cell, which is that of K = 0."""
    size = len(meter.states)
    return Meter(
        probes=[probe for probe in meter.probes if probe.name in _CONTROLLED],
        integrals=meter.integrals,
        cells=(np.arange(size), np.array([0, size])),
        to_nodes=meter.to_nodes[:, :1],
        states=meter.states,
    )


def _companions_mean(problem: Problem, times: Array) -> Arrays:
    """They feel neither disorder nor losses, so the level `mean-field` gives it."""
    rising, place = np.unique(times, return_inverse=True)
    series = MeanField(attrs.evolve(problem.without(Loss), grid_points=None, time_step=None)).solve(rising, Control())
    return {name: series[name].values[place] for name in _CONTROLLED if name in series}
