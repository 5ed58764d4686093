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


@attrs.frozen(eq=False, kw_only=True)
class Drive:
    """Light that creates excitons in the spin state `dipole`, whose heavy-hole part has length one.

    `envelope` maps plain times in ps, counted from `center`, to complex amplitudes in 1/ps; `density` is what
    an envelope of area one creates. It counts as zero outside `window`. No step passes over a `window` end or
    one of the `breaks`, and none misses a feature as long as `time_scale`. All of these are quantities.
    """

    dipole: Array
    envelope: Callable[[Array], Array]
    density: Any
    detuning: Any
    center: Any
    window: Any
    time_scale: Any
    breaks: Any = ()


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
    matrix on the carrier spins, by default the identity.
    """

    rate: Any
    operator: Array | None = None


@attrs.frozen(eq=False)
class Custom:
    """Any other term, with state variables of its own, which appear in the result.

    `function(time, state, nodes)` returns a plain array for each name in `adds`, which is added to that
    variable's derivative; `adds` gives the unit of each array. `time` is in ps, and `state` holds the block's
    `variables`, "coherence" (bright nodes, spin), "density" (nodes, spin, spin) and "impurity_state".
    """

    function: Callable[[float, Mapping[str, Array], Nodes], Mapping[str, Array]]
    adds: Mapping[str, str]
    variables: Sequence[Variable] = ()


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


Block = CarrierHamiltonian | ImpurityHamiltonian | ImpurityCoupling | Drive | Transitions | Loss | Custom | Observable
