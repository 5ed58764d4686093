"""A batch of samples, from their seeds to their outputs. A Sampler holds small, plain arrays, as it may travel."""

import math
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import HBAR, Array
from qkframework.contracts.blocks import WaveVectorHamiltonian
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.levels.ensemble.box import Box
from qkframework.levels.ensemble.fields import Fields, form_factors_in, random_numbers
from qkframework.levels.sampled.evolution import Evolution, Stage
from qkframework.levels.sampled.propagation import FreeMotion, Pairing, Propagator
from qkframework.levels.sampled.readings import Reader, Recorder
from qkframework.levels.sampled.relaxation import hermitian_where_possible
from qkframework.levels.sampled.schedule import Stretch, light_gains, modulation_turns
from qkframework.physics.nodes import Nodes
from qkframework.solvers.simd import WIDTH, aligned_zeros


@attrs.frozen(eq=False, kw_only=True)
class Sampler:
    seed: int
    times: Array  # of the outputs, in any order
    precision: Any
    box: Box
    fields: Fields
    filters: Array
    motion: FreeMotion
    hamiltonian: Array
    jumps: Array
    occupations: Array  # of the plane waves at the start
    initial_spin: Array  # a square root of the spin density at the start
    stages: list[Stage]
    reader: Reader

    @classmethod
    def of(
        cls,
        readout: Readout,
        box: Box,
        fields: Fields,
        stretches: list[Stretch],
        times: Array,
        precision: Any = float,
    ) -> "Sampler":
        problem, states = readout.problem, fields.states
        kept = (..., states[:, None], states)
        wave_vector_terms = None
        if problem.has(WaveVectorHamiltonian):
            wave_vector_terms = problem.wave_vector_hamiltonian(*box.wave_vectors())[kept]
        occupations = np.zeros(box.points**2)
        if problem.initial is not None:
            occupations = problem.initial.occupation(box.kinetic_energy().ravel())
            occupations /= occupations.sum()
        shares, spin_states = np.linalg.eigh(problem.initial_spin_state[kept])
        last_light = max((light.stop for light in problem.lights), default=problem.start)
        stages = [
            Stage(
                part,
                light_gains(problem, states, part),
                modulation_turns(problem, states, part),
                part.start < last_light,
            )
            for part in stretches
        ]
        return cls(
            seed=problem.options["seed"],
            times=times,
            precision=precision,
            box=box,
            fields=fields,
            filters=form_factors_in(box, problem.excitons),
            motion=_free_motion(problem, box, readout.nodes, states, wave_vector_terms),
            hamiltonian=problem.hamiltonian[kept],
            jumps=hermitian_where_possible(problem.jump_operators[kept]),
            occupations=occupations,
            initial_spin=(spin_states * np.sqrt(shares.clip(0))) @ spin_states.conj().T,
            stages=stages,
            reader=Reader.of(readout, box, states, wave_vector_terms),
        )

    def __call__(self, indices: range, report: Any = lambda fraction: None) -> dict[str, Array]:
        """The outputs of the samples with these WIDTH indices, and then those of their companions if they have any.

        Each has the shape (sample, time, row). `report` is told now and then how far the batch has come.
        """
        evolution, reader = self.start(indices), self.reader
        start, stop = self.stages[0].stretch.start, self.stages[-1].stretch.stop
        rows = [reader.row(evolution, start)]
        recorders = [Recorder(reader, self.times, len(rows[0]), self.precision)]
        companions: list[tuple[Array, Array]] = []

        def note_companions() -> None:
            if evolution.companions is not None:
                companions.append((evolution.companions.copy(), evolution.companion_history.coherence.copy()))

        note_companions()
        for stage in self.stages:
            evolution.begin(stage)
            times = stage.stretch.reading_times
            rows, companions = rows[-1:], companions[-1:]
            for leg in range(stage.stretch.legs):
                evolution.advance(leg)
                rows.append(reader.row(evolution, times[leg + 1]))
                note_companions()
                report((times[leg + 1] - start) / (stop - start))
            recorders[0].record(times, np.array(rows))
            if companions:
                their_rows = reader.companion_rows(*map(np.array, zip(*companions, strict=True)))
                if len(recorders) == 1:
                    recorders.append(Recorder(reader, self.times, their_rows.shape[1], self.precision))
                recorders[1].record(times, their_rows)
        return {
            name: np.moveaxis(recorder.outputs, -1, 0)
            for name, recorder in zip(("own", "companion"), recorders, strict=False)
        }

    def start(self, indices: range) -> Evolution:
        fields = aligned_zeros((len(self.fields), self.box.points**2, WIDTH), self.precision)
        for lane, index in enumerate(indices):
            fields[..., lane] = self.draw(index)
        propagator = Propagator(self.motion, Pairing.of(self.fields), self.fields.frequency, fields)
        for lane, index in enumerate(indices if self.occupations.any() else ()):
            # Random phases make the plane waves, and the parts of a mixed spin state, incoherent.
            angles = np.random.default_rng(self._seed(index, 1)).uniform(0, math.tau, propagator.amplitudes.shape[:2])
            spinor = self.initial_spin @ (np.sqrt(self.occupations) * np.exp(1j * angles))
            spinor /= np.linalg.norm(spinor)
            propagator.amplitudes[..., lane] = np.stack([spinor.real, spinor.imag], axis=-1)
        seeds = [self._seed(index, 2) for index in indices]
        return Evolution(propagator, self.hamiltonian, self.jumps, self.initial_spin, seeds)

    def draw(self, index: int) -> Array:
        """The fields of one sample on the mesh, shape (field, points²). They depend on the seed and `index` alone."""
        return self.fields.draw(self.box, self.filters, random_numbers(self.seed, index)).reshape(
            -1, self.box.points**2
        )

    def _seed(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=key)


def _free_motion(
    problem: Problem, box: Box, nodes: Nodes, states: Array, wave_vector_terms: Array | None
) -> FreeMotion:
    """A plane wave has the loss of its cell, and K = 0 has that of the bright node."""
    kinetic, kind = box.kinetic_energy().ravel(), box.cells() + 1
    kind[0] = 0
    matrices = problem.hamiltonian - 0.5j * HBAR * problem.total_loss(nodes)
    matrices = matrices[:, states[:, None], states]
    if wave_vector_terms is None:
        return FreeMotion(kinetic, matrices, kind)
    return FreeMotion(kinetic, matrices[kind] + wave_vector_terms, np.arange(len(kinetic)))
