"""Everything that a level needs to write its equations, in meV, nm and ps."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, warn
from qkframework.contracts.blocks.coupling import Product
from qkframework.contracts.blocks.disorder import RandomPotential
from qkframework.contracts.blocks.drive import Light
from qkframework.contracts.blocks.jumps import JumpTerm
from qkframework.contracts.blocks.loss import LossTerm
from qkframework.contracts.blocks.term import Block, Term, convert
from qkframework.contracts.blocks.time_dependent import Modulation
from qkframework.contracts.blocks.transitions import Transfer
from qkframework.contracts.blocks.wave_vector import WaveVectorEnergy
from qkframework.contracts.disorder import Impurities, Scattering
from qkframework.contracts.history import FIRST_RELEASE, Choices
from qkframework.physics.distributions import Distribution
from qkframework.physics.excitons import Excitons
from qkframework.physics.nodes import Nodes
from qkframework.physics.spin_terms import leaving_rate
from qkframework.physics.spins import Spins

B = TypeVar("B")


@attrs.frozen(eq=False, kw_only=True)
class Problem:
    """A run, assembled from its plugins' blocks.

    Densities are divided by `density`. A node's Hamiltonian in the rotating frame is `nodes.energy` plus
    `hamiltonian`, which holds the mean field. All else that a level needs of the disorder is in `scattering`.
    `impurity_density`, `temperature` and `impurity_state` are those of the well; `layers` has the barriers' too.
    """

    spins: Spins
    excitons: Excitons
    blocks: tuple[tuple[str, Block], ...]  # each with its plugin's name
    interactions: tuple[str, ...]

    width: float
    impurity_density: float  # n, in 1/nm³
    temperature: float  # of the impurities, in K; infinite where they have no Hamiltonian
    hamiltonian: Array  # the carrier terms, plus the mean field, less `frame_energy`
    impurity_hamiltonian: Array
    impurity_state: Array
    products: tuple[Product, ...]

    lights: tuple[Light, ...]
    initial: Distribution | None
    density: float  # in 1/nm²
    frame_energy: float  # the first photon's, above the 1s exciton's without any interaction

    start: float  # of the dynamics
    stop: float
    cutoff: float
    tolerance: float
    grid_points: int | None
    time_step: float | None  # the longest step allowed
    split_correlation_energy: bool
    options: Mapping[str, Any]  # the level's own
    layers: tuple[Impurities, ...] = attrs.field()
    potentials: tuple[RandomPotential, ...] = ()
    modulations: tuple[Modulation, ...] = ()  # they add to `hamiltonian` while they are on
    impurity_response: bool = False  # whether the result is to hold it
    impurity_dephasing_times: tuple[float, ...] = ()  # T2 in each layer, if the response is wanted; may be infinite
    photon_energy: float | None = None  # the frame's absolute energy, if the well's band gap is known
    lattice_temperature: float = attrs.Factory(lambda problem: problem.temperature, takes_self=True)  # in K
    overrun: float = 0.0  # by how much `stop` lies beyond the last output, for the sake of a probe
    is_shifted: bool = False  # whether `hamiltonian` holds the `cutoff_shift`
    wanted: frozenset[str] | None = None  # the variables that are needed, as "name" or "name:label"; None for all
    converted: tuple[Term, ...] = ()  # the terms of those blocks that have been converted already
    choices: Choices = Choices()
    resumes_first_release: bool = False  # stands for that release's `choices`

    def __attrs_post_init__(self) -> None:
        if self.resumes_first_release:
            object.__setattr__(self, "choices", FIRST_RELEASE)

    @layers.default
    def _well_alone(self) -> tuple[Impurities, ...]:
        well = self.excitons.well.layers[0]
        density, state = self.impurity_density, self.impurity_state
        return (Impurities(well.name, density, self.temperature, state, well.shares, well.overlaps),)

    @property
    def duration(self) -> float:
        return self.stop - self.start

    @property
    def scattering_density(self) -> float:
        """n I/d in 1/nm⁴: what two couplings at the same impurity are multiplied by, between infinite barriers."""
        return self.impurity_density * self.layers[0].overlaps[0, 0]

    @cached_property
    def scattering(self) -> Scattering:
        """The covariance of all the disorder, with the matrices that it goes with."""
        return Scattering.of(
            self.products, self.potentials, self.layers, self.impurity_hamiltonian, self.spins.size, self.width
        )

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """One for each of the `blocks`."""
        known = {(term.plugin, term.block): term for term in self.converted}
        terms = (known.get(named) or convert(*named, self.spins) for named in self.blocks)
        return tuple(term.in_mean_field(self.hamiltonian, self.lattice_temperature) for term in terms)

    def terms_of(self, kind: type[B]) -> list[B]:
        return [term for term in self.terms if isinstance(term, kind)]

    @cached_property
    def jump_operators(self) -> Array:
        """The L of all JumpOperators blocks in 1/√ps, so with their rates. The shape is (operators, spin, spin)."""
        none = np.zeros((0, self.spins.size, self.spins.size), dtype=complex)
        return np.concatenate([none, *(term.operators for term in self.terms_of(JumpTerm))])

    @property
    def jump_rate(self) -> Array:
        """Σ L†L in 1/ps, a matrix on the carrier spins: how fast each spin state is left."""
        return leaving_rate(self.jump_operators)

    @cached_property
    def edges(self) -> Array:
        """The kinetic energies below the cutoff at which a term jumps, in rising order."""
        return np.unique([edge for term in self.terms for edge in term.edges if 0 < edge < self.cutoff])

    def cutoff_shift(self) -> Array:
        """ΔH in meV, by which the states above the cutoff lower a slow exciton. See also `is_shifted`."""
        return self.scattering.shift_from_above(self.cutoff, self.excitons)

    def wants(self, *variables: str) -> bool:
        """Whether the run needs any of these variables, or a part of one."""
        return self.wanted is None or any(entry.partition(":")[0] in variables for entry in self.wanted)

    @property
    def emits(self) -> bool:
        """Whether the result is to hold the emitted light."""
        return any(term.radiative for term in self.terms_of(LossTerm))

    @property
    def undriven_from(self) -> float:
        """The time after which neither light nor a time-dependent term acts."""
        timed = [*self.lights, *self.modulations_between(self.start, self.stop)]
        return max((term.stop for term in timed), default=self.start)

    @property
    def invariants(self) -> list[str]:
        """Which of "population" and "energy" the blocks promise to keep, once nothing drives the excitons."""
        return [name for name in Term.conserves if all(name in term.conserves for term in self.terms)]

    @property
    def coupling_plugins(self) -> list[str]:
        """The plugins that have a correlation energy."""
        named = {term.plugin for term in self.terms if term.has_correlation_energy}
        return [name for name in self.interactions if name in named]

    def without(self, *kinds: type) -> "Problem":
        """Without the blocks of kinds that add nothing to the mean field, the scattering or the light."""
        return attrs.evolve(self, blocks=tuple(named for named in self.blocks if not isinstance(named[1], kinds)))

    def blocks_of(self, kind: type[B]) -> list[tuple[str, B]]:
        return [(plugin, block) for plugin, block in self.blocks if isinstance(block, kind)]

    def has(self, *kinds: type) -> bool:
        return any(isinstance(block, kinds) for _, block in self.blocks)

    def drive(self, times: Array) -> Array:
        """D(t), shape (times, spin). Bright node x gets it times `nodes.oscillator_amplitude[x]`."""
        times, total = np.asarray(times), np.zeros((len(times), self.spins.size), dtype=complex)
        earliest, latest = float(times.min(initial=np.inf)), float(times.max(initial=-np.inf))
        for light in self.lights:
            if light.start <= latest and earliest <= light.stop:  # few of a long train of pulses are on at once
                is_on = (light.start <= times) & (times <= light.stop)
                if is_on.any():
                    total[is_on] += np.outer(light.amplitude(times[is_on]), light.dipole)
        return total

    def breaks(self) -> Array:
        """The start, the stop, and the times between them that no step may pass over."""
        times = [time for term in (*self.lights, *self.terms) for time in term.breaks]
        return np.unique(np.clip([self.start, self.stop, *times], self.start, self.stop))

    def lights_between(self, start: float, stop: float) -> list[Light]:
        return [light for light in self.lights if light.is_on_between(start, stop)]

    def modulations_between(self, start: float, stop: float) -> list[Modulation]:
        return [term for term in self.modulations if term.is_on_between(start, stop)]

    def modulation(self, times: Array) -> Array:
        """Σ f(t) A in meV, shape (times, spin, spin)."""
        total = np.zeros((len(times), self.spins.size, self.spins.size), dtype=complex)
        for term in self.modulations:
            total += np.multiply.outer(term.amplitude(times), term.matrix)
        return total

    def wave_vector_hamiltonian(self, k_x: Array, k_y: Array) -> Array:
        """The sum of all WaveVectorHamiltonian blocks in meV, shape (points, spin, spin), for K in 1/nm."""
        total = np.zeros((len(k_x), self.spins.size, self.spins.size), dtype=complex)
        return sum((term.matrices(k_x, k_y) for term in self.terms_of(WaveVectorEnergy)), total)

    @property
    def initial_spin_state(self) -> Array:
        """Of the initial distribution; zero without one."""
        return 0j * self.spins.identity if self.initial is None else self.initial.spin_state(self.spins)

    def initial_density(self, nodes: Nodes) -> tuple[Array, Array]:
        """P at the start, as each node's share and one spin matrix."""
        if self.initial is None:
            return np.zeros(len(nodes)), self.initial_spin_state
        on_parabola = nodes.state == self.excitons.names.index(self.initial.state)
        shares = on_parabola * nodes.weight * self.initial.occupation(nodes.kinetic_energy)
        if not shares.any():
            raise InputError("numerics.grid_points", "no node lies within the initial distribution. Use more.")
        return shares / shares.sum(), self.initial_spin_state

    def transition_rates(self, nodes: Nodes) -> Array | None:
        """The sum of all Transitions blocks in 1/ps, shape (final node, initial node); None without any."""
        rates = [term.rates(nodes) for term in self.terms_of(Transfer)]
        return np.sum(rates, axis=0) if rates else None

    def coherence_damping(self, nodes: Nodes, transition_rates: Array | None = None) -> Array:
        """Half the rate at which transitions empty each bright node, in 1/ps. Pass their rates if you have them."""
        rates = self.transition_rates(nodes) if transition_rates is None else transition_rates
        if rates is None:
            return np.zeros(nodes.bright_count)
        leaving = (rates.sum(axis=0) - rates.diagonal())[nodes.bright]
        if leaving.any() and self.lights and not self.choices.transitions_damp_coherence:
            warn("checkpoint: its phonons leave the coherence undamped, which is wrong for late light. Start over.")
        return self.choices.transitions_damp_coherence * leaving / 2

    def losses(self, nodes: Nodes) -> list[tuple[str, Array, Array]]:
        """Each Loss block's plugin, its rate at each node in 1/ps, and its spin operator."""
        return [(term.plugin, term.rates(nodes), term.operator) for term in self.terms_of(LossTerm)]

    def total_loss(self, nodes: Nodes) -> Array:
        """Γ of all Loss blocks together in 1/ps, shape (node, spin, spin)."""
        total = np.zeros((len(nodes), self.spins.size, self.spins.size), dtype=complex)
        return sum((np.multiply.outer(rates, operator) for _, rates, operator in self.losses(nodes)), total)
