"""What excitons scatter at: the impurities, and disorder that is independent of them."""

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.matrices import significant
from qkframework.contracts.layout import Variable
from qkframework.contracts.problem import Problem
from qkframework.levels.full.depths import Depths
from qkframework.levels.full.symmetry import SpinSpace


@attrs.frozen(eq=False)
class Scatterers:
    """One family, as a list of *sites* z. Each has the potential V_ab = Σ_s f_s(a,b) K_s, with s the carrier side."""

    prefix: str  # of the names of its correlations
    weights: Array  # how many scatterers each site stands for, in 1/nm²
    couplings: Array  # K in meV nm², shape (plugins, sites, sides, pair states, pair states)
    inner_states: int  # of one scatterer
    reached: Array  # (pair states, pair states): whether that element of G can differ from zero
    harmonics: int  # in which it scatters repeatedly

    @classmethod
    def impurities(cls, space: SpinSpace, depths: Depths, harmonics: int) -> "Scatterers":
        couplings = np.einsum("zs,psij->pzsij", depths.envelopes, space.couplings)
        return cls("", depths.impurities, couplings, depths.state.shape[-1], space.reached, harmonics)

    @classmethod
    def disorder(cls, problem: Problem, space: SpinSpace) -> "Scatterers":
        """Gaussian disorder is the limit of many weak scatterers without a spin, and none of those scatters twice.

        A block's covariance is Σ_r λ_r v_r v_rᵀ, and each term is a site with K_s = √λ_r v_rs C_s.
        """
        plugins, size, sites = problem.coupling_plugins, len(space.carriers), []
        for potential in problem.potentials:
            variances, directions = np.linalg.eigh(potential.covariance)
            for index in np.flatnonzero(significant(variances)):
                strengths = np.sqrt(abs(variances[index])) * directions[:, index]
                site = np.zeros((len(plugins), 2, size, size), complex)
                site[plugins.index(potential.plugin)] = strengths[:, None, None] * space.restrict(potential.operators)
                sites.append(site)
        couplings = np.reshape(sites, (len(sites), len(plugins), 2, size, size)).swapaxes(0, 1)
        return cls("disorder_", np.ones(len(sites)), couplings, 1, np.ones((size, size), bool), 0)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def channel_count(self) -> int:
        """Harmonic 0 always has a channel, and two more stand for all that do not scatter repeatedly."""
        return max(self.harmonics, 1) + 2

    def variables(self, orbits: int) -> tuple[Variable, Variable]:
        """Its correlations Q and G."""
        q_shape = len(self), orbits, len(self.reached), self.inner_states
        g_shape = self.channel_count, len(self), int(self.reached.sum()), orbits, orbits
        return (
            Variable(f"{self.prefix}coherence_correlations", q_shape, "", complex, "Q"),
            Variable(f"{self.prefix}density_correlations", g_shape, "", float, "Re G + Im G: channel, site, element"),
        )
