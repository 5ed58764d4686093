"""From the populations of a sample to the outputs of a result.

An eigenstate counts as the mixture of its plane waves, with the shares |⟨K|α⟩|². The arrays whose names hold a space
are for the level's own checks, and do not enter a result.
"""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.contracts.blocks import Loss
from qkframework.contracts.outputs import Series
from qkframework.contracts.problem import Problem
from qkframework.contracts.readout import Readout
from qkframework.contracts.signals import POLARIZATIONS, impurities_at_rest
from qkframework.levels.ensemble.rounds import Arrays, Report
from qkframework.levels.localized.model import RateModel
from qkframework.levels.localized.resolution import judged_times
from qkframework.levels.localized.sample import Sample
from qkframework.levels.localized.spectra import Spectrometer


@attrs.frozen(eq=False, kw_only=True)
class RateSampler:
    """Draws a sample and reads it, on a thread or on a cluster."""

    model: RateModel
    seed: int
    times: Array
    probes: Array  # the readings of one exciton, shape (branch, K, reading)
    judged_times: Array
    judged: Array  # the population and both spins along z of one exciton, shape (branch, 3)
    spectrometer: Spectrometer | None  # if light is emitted

    def __call__(self, indices: range, report: Report) -> Arrays:
        [index] = indices
        sample = Sample.draw(self.model, self.seed, index, report)
        twins = [self._read(twin) for twin in ([sample, sample.mirrored()] if self.model.is_symmetric else [sample])]
        return {name: np.mean([twin[name] for twin in twins], axis=0)[None] for name in twins[0]}

    def _read(self, sample: Sample) -> Arrays:
        populations, integrals = sample.populations(np.concatenate([self.times, self.judged_times]))
        populations, judged_populations = np.split(populations, [len(self.times)])
        integrals = integrals[: len(self.times)]
        # What the flips out of each state hand to the impurities, in meV/ps.
        handed_over = np.sum(sample.flips * (sample.energies - sample.energies[:, None]), axis=0)
        found = {
            "all readings": populations @ sample.mean_over_waves(self.probes),
            "correlation_energy": populations @ np.vstack([branch.potential_energies for branch in sample.branches]),
            "impurity_energy": integrals @ handed_over,
        }
        return found | self._for_checks(sample, judged_populations) | self._light(sample, populations, integrals)

    def _for_checks(self, sample: Sample, populations: Array) -> Arrays:
        judged = populations @ self.judged[sample.branch_numbers]
        gain = [source.strength_at(self.judged_times[-1]) for source in self.model.sources] @ sample.fills
        loss = populations[-1] * sample.mean_over_waves(self.model.losses.total)
        return {
            # Continuous light piles excitons up. Their errors then count as a share of the pile.
            "judged curves": judged / max(judged[:, 0].max(), 1),
            "last gain and loss": np.array([gain.sum(), loss.sum()]),
        }

    def _light(self, sample: Sample, populations: Array, integrals: Array) -> Arrays:
        if self.spectrometer is None:
            return {}
        losses, branch = self.model.losses, sample.branch_numbers
        radiative = sample.mean_over_waves(losses.radiative)
        rates = self.spectrometer.circular[:, branch] * radiative  # (polarisation, α)
        at_rest = np.concatenate([own.plane_wave_shares[:, 0] for own in sample.branches])
        fills_box = (radiative > 1.001 * losses.fastest[branch]) | (at_rest > 0.5)
        return self.spectrometer.read(sample, rates, populations, integrals) | {
            "emission": populations @ rates.T,
            "emitted_light": integrals @ rates.T,
            "light of box states": integrals[-1] @ (radiative * fills_box),
        }


class Outputs:
    """Turns what the `sampler` gives into the variables of a result. `blanks` has their names, axes and units."""

    def __init__(self, problem: Problem, model: RateModel, times: Array) -> None:
        self.problem, states, spins = problem, model.fields.states, problem.spins
        # The losses have rates of their own here, and populations exert no torque on the impurities.
        plain = attrs.evolve(problem.without(Loss), impurity_response=False)
        self.readout = Readout(plain, model.waves.nodes(problem.excitons))
        probes = [
            np.einsum("kK,lb->bKkl", model.waves.from_nodes(probe.weights), probe.operators[:, states, states].real)
            for probe in self.readout.probes
        ]
        self.sampler = RateSampler(
            model=model,
            seed=problem.options["seed"],
            times=times,
            probes=np.concatenate([probe.reshape(*probe.shape[:2], -1) for probe in probes], axis=2),
            judged_times=judged_times(problem),
            judged=np.column_stack([np.ones(spins.size), spins.basis])[states],
            spectrometer=Spectrometer.of(problem, model, times) if problem.emits else None,
        )
        self.blanks = self.readout.blank() | (impurities_at_rest(0) if problem.impurity_response else {})
        if self.sampler.spectrometer is not None:
            dims = ("time", *POLARIZATIONS)
            self.blanks["emission"] = Series(None, dims, "1/ps", "emission", POLARIZATIONS)
            self.blanks["emitted_light"] = Series(None, dims, "", "light emitted so far", POLARIZATIONS)
            self.blanks |= self.sampler.spectrometer.blanks()

    def __call__(self, arrays: Arrays) -> Arrays:
        arrays = dict(arrays)
        readings = arrays.pop("all readings")
        no_coherence = np.zeros((len(readings), 1, self.problem.spins.size))
        energies = arrays.pop("correlation_energy"), arrays.pop("impurity_energy")
        found = self.readout.series(readings, no_coherence, *energies) | impurities_at_rest(len(readings))
        return arrays | {name: series.values for name, series in found.items() if name in self.blanks}
