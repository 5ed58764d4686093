"""Blocks: what a plugin says about a term. A level decides how blocks become equations.

Matrices are in the bases of `context.spins`. Units and shapes are checked at assembly.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from qkframework.base.constants import Array
from qkframework.contracts.layout import Variable
from qkframework.physics.nodes import Nodes


@attrs.frozen(eq=False)
class CarrierHamiltonian:
    """A Hermitian matrix on the carrier spins, as a quantity in energy. It is the same at every node."""

    matrix: Any


@attrs.frozen(eq=False, kw_only=True)
class TimeDependentHamiltonian:
    """The term f(t) A, where the `matrix` A is a Hermitian matrix on the carrier spins, as a quantity in energy.

    The `envelope` f maps an array of plain times in ps to real numbers. It counts as zero outside the `window`, a
    start and a stop. No step passes over an end of the window or one of the `breaks`, and none misses a feature as
    long as `time_scale`. These three are quantities, and all times are those of the result.
    """

    matrix: Any
    envelope: Callable[[Array], Array]
    window: Any
    time_scale: Any
    breaks: Any = ()


@attrs.frozen(eq=False)
class WaveVectorHamiltonian:
    """A Hermitian matrix on the carrier spins that depends on the exciton's wave vector K in the plane.

    `matrix(k_x, k_y)` gets two quantities of shape (points, 1, 1), so that they can multiply spin matrices directly.
    It returns a quantity in energy, of shape (points, spin, spin).
    """

    matrix: Callable[[Any, Any], Any]


@attrs.frozen(eq=False)
class JumpOperators:
    """Relaxation of the carrier spins: dP/dt gains rate Σ_L (L P L† - ½{L†L, P}), alike at every K.

    `rate` is a quantity. `operators` is one matrix L on the carrier spins, or a stack of them.
    """

    rate: Any
    operators: Array


@attrs.frozen(eq=False)
class ImpurityHamiltonian:
    """A Hermitian matrix on one impurity spin, as a quantity in energy."""

    matrix: Any


@attrs.frozen(eq=False)
class ImpurityCoupling:
    """A contact interaction of the "electron" or "hole" `side` with each impurity: strength Σ_i C_i ⊗ B_i.

    `strength` is a quantity in energy × volume. `carrier` (C) and `impurity` (B) are two matrices, or two
    stacks of equally many, such as `spins.electron` and `spins.impurity`. The sum must be Hermitian.
    """

    side: str
    strength: Any
    carrier: Array
    impurity: Array


@attrs.frozen(eq=False)
class Disorder:
    """A static random potential of mean zero, independent of the impurities and of any other such block.

    The electron feels V_e and the hole V_h, with ⟨V_c(R) V_c'(R')⟩ = covariance[c, c'] δ(R - R'). `covariance` is a
    2 × 2 quantity in energy² × area. V_e multiplies the Hermitian matrix `electron` on the carrier spins, and V_h
    multiplies `hole`; both are the identity unless they are given.
    """

    covariance: Any
    electron: Array | None = None
    hole: Array | None = None


@attrs.frozen(eq=False, kw_only=True)
class Drive:
    """Light that creates excitons in the spin state `dipole`, whose heavy-hole part has length one.

    `envelope` maps plain times in ps, counted from `center`, to complex amplitudes in 1/ps; `density` is what
    an envelope of area one creates. It counts as zero outside `window`. No step passes over a `window` end or
    one of the `breaks`, and none misses a feature as long as `time_scale`. All of these are quantities.
    A `photon_energy` takes the place of `detuning`, and an `absorbed_fluence` that of `density`; those are then None.
    """

    dipole: Array
    envelope: Callable[[Array], Array]
    density: Any
    detuning: Any
    center: Any
    window: Any
    time_scale: Any
    breaks: Any = ()
    photon_energy: Any = None
    absorbed_fluence: Any = None


@attrs.frozen(eq=False)
class Transitions:
    """Incoherent scattering between nodes that keeps the spins: dP_b/dt = Σ_a (W_ba P_a - W_ab P_b).

    `rates(nodes)` gives W as a quantity of shape (nodes, nodes), with the final node first and its weight
    included. `resolution` is the energy over which W changes, as a quantity; grids resolve it.
    """

    rates: Callable[[Nodes], Any]
    resolution: Any


@attrs.frozen(eq=False)
class Loss:
    """Adds -iħ rate operator / 2 to the Hamiltonian, so that populations decay at `rate`.

    `rate` is a quantity, or a function of the nodes that gives one value for each. `operator` is a positive
    matrix on the carrier spins, by default the identity. `edges` is a quantity that lists the kinetic energies at
    which the rate jumps; a grid ends a cell at each. A `radiative` loss turns excitons into light, and the result
    then holds the emission in σ+ and σ-.
    """

    rate: Any
    operator: Array | None = None
    edges: Any = ()
    radiative: bool = False


@attrs.frozen(eq=False)
class Custom:
    """Any other term, with state variables of its own, which appear in the result.

    `function(time, state, nodes)` returns a plain array for each name in `adds`, which is added to that
    variable's derivative; `adds` gives the unit of each array. `time` is in ps, and `state` holds the block's
    `variables`, "coherence" (bright nodes, spin), "density" (nodes, spin, spin) and "impurity_state".

    If the term depends on time, say when. No step passes over one of the `breaks`, and none misses a feature as
    long as `time_scale`. Both are quantities.
    """

    function: Callable[[float, Mapping[str, Array], Nodes], Mapping[str, Array]]
    adds: Mapping[str, str]
    variables: Sequence[Variable] = ()
    breaks: Any = ()
    time_scale: Any = None


@attrs.frozen(eq=False)
class Observable:
    """An output Σ_a weight_a Tr(operator P_a), in `unit`. It changes no equation.

    `operator` is a Hermitian matrix on the carrier spins; `weight(nodes)` gives a number for each node.
    """

    name: str
    operator: Array
    weight: Callable[[Nodes], Array] | None = None
    unit: str = ""
    long_name: str = ""


Block = (
    CarrierHamiltonian
    | TimeDependentHamiltonian
    | WaveVectorHamiltonian
    | JumpOperators
    | ImpurityHamiltonian
    | ImpurityCoupling
    | Disorder
    | Drive
    | Transitions
    | Loss
    | Custom
    | Observable
)
