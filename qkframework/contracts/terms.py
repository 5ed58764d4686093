"""Blocks, checked once and stripped of their units: plain arrays in meV, nm and ps from here on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import attrs
import numpy as np

from qkframework.base import units
from qkframework.base.constants import HBAR, Array
from qkframework.base.errors import InputError, PluginError, QKError, match_name, shown
from qkframework.contracts import blocks
from qkframework.physics.form_factors import SIDES
from qkframework.physics.nodes import Nodes
from qkframework.physics.spins import Spins

_ROUNDING = 1e-10
# A block in kelvin or 1/nm where an energy belongs is a slip in the plugin, not a user's shorthand.
to_array = partial(units.to_array, strict=True)
to_quantity = partial(units.to_quantity, strict=True)


@contextmanager
def blaming(plugin: str, block: object) -> Iterator[None]:
    """Report what is wrong with a block, or with one of a kind of blocks, as its plugin's error."""
    kind = block if isinstance(block, type) else type(block)
    try:
        yield
    except InputError as error:
        raise PluginError(f"plugin {plugin!r}, block {kind.__name__}: {error}") from None
    except (QKError, MemoryError, Warning):
        raise
    except Exception as error:  # from a function that the block carries
        raise PluginError(f"plugin {plugin!r}, block {kind.__name__}: {error!r}") from error


@attrs.frozen(eq=False)
class Product:
    """One C ⊗ B of an impurity coupling. Both are Hermitian, and C is in meV nm³."""

    plugin: str
    side: int  # index into SIDES
    carrier: Array
    impurity: Array


@attrs.frozen(eq=False)
class RandomPotential:
    """A Disorder block. Both arrays run over the electron and then the hole."""

    plugin: str
    covariance: Array  # in meV² nm², shape (2, 2)
    operators: Array  # shape (2, spin, spin)


@attrs.frozen(eq=False)
class Modulation:
    """A TimeDependentHamiltonian: amplitude(t) · matrix, in meV."""

    plugin: str
    matrix: Array
    envelope: Callable[[Array], Array]
    start: float
    stop: float
    time_scale: float
    breaks: Array

    def amplitude(self, times: Array) -> Array:
        """f(t) for a one-dimensional array of times."""
        with blaming(self.plugin, blocks.TimeDependentHamiltonian):
            values = _numbers(self.envelope(np.clip(times, self.start, self.stop)), np.shape(times), "envelope")
            if values.imag.any():
                raise InputError("envelope", "expected real numbers. Give the sine and the cosine a block each.")
        return np.where((self.start <= times) & (times <= self.stop), values.real, 0)


@attrs.frozen(eq=False)
class Light:
    """D(t) = amplitude(t) · dipole, in meV, before the factor φ_x(0)/φ_1s(0) of each bright state.

    Times are absolute. `energy` is the photon energy above the frame's.
    """

    dipole: Array
    envelope: Callable[[Array], Array]
    density: float
    detuning: float
    center: float
    start: float
    stop: float
    time_scale: float
    breaks: Array
    photon_energy: float | None = None  # absolute, if it was given in place of the detuning
    energy: float = 0.0
    share: float = 1.0  # of the density that results are divided by
    absorbed_fluence: float | None = None  # in meV/nm², if it was given in place of the density

    def amplitude(self, times: Array) -> Array:
        delay = np.clip(times, self.start, self.stop) - self.center
        values = HBAR * np.sqrt(self.share) * self.envelope(delay) * np.exp(-1j * self.energy * delay / HBAR)
        return np.where((self.start <= times) & (times <= self.stop), values, 0)


def hermitian(matrix: Any, size: int, key: str) -> Array:
    matrix = _numbers(matrix, (size, size), key)
    if np.abs(matrix - matrix.conj().T).max() > _ROUNDING * np.abs(matrix).max():
        raise InputError(key, "expected a Hermitian matrix. For decay, use a Loss block.")
    return (matrix + matrix.conj().T) / 2


def hamiltonian(
    block: blocks.CarrierHamiltonian | blocks.ImpurityHamiltonian | blocks.TimeDependentHamiltonian, size: int
) -> Array:
    return hermitian(to_array(block.matrix, "meV", "matrix"), size, "matrix")


def products(plugin: str, block: blocks.ImpurityCoupling, spins: Spins) -> list[Product]:
    side = SIDES.index(match_name(block.side, SIDES, "side", "side"))
    strength = to_quantity(block.strength, "meV nm^3", "strength").magnitude
    stack = np.shape(block.carrier)[:-2][:1]
    carriers, impurities = (
        _numbers(matrices, (*stack, *identity.shape), key).reshape(-1, *identity.shape)
        for matrices, identity, key in (
            (block.carrier, spins.identity, "carrier"),
            (block.impurity, spins.impurity_identity, "impurity"),
        )
    )
    total = sum(np.kron(*pair) for pair in zip(carriers, impurities, strict=True))
    hermitian(total, spins.size * len(spins.impurity_identity), "carrier ⊗ impurity")
    # With X = X' + iX'', the Hermitian sum of C ⊗ B is that of C' ⊗ B' - C'' ⊗ B''.
    pairs = [
        (sign * strength * _hermitian_part(phase * carrier), _hermitian_part(phase * impurity))
        for carrier, impurity in zip(carriers, impurities, strict=True)
        for sign, phase in ((1, 1), (-1, -1j))
    ]
    return [Product(plugin, side, *pair) for pair in pairs if pair[0].any() and pair[1].any()]


def light(block: blocks.Drive, spins: Spins) -> Light:
    dipole = _numbers(block.dipole, (spins.size,), "dipole")
    if not np.isclose(length := np.linalg.norm(spins.heavy @ dipole), 1):
        raise InputError("dipole", f"expected a heavy-hole part of length one, got {length:g}.")
    center = to_quantity(block.center, "ps", "center").magnitude
    window, time_scale = _window(block)
    _numbers(block.envelope(np.linspace(window[0], window[1], 7)), (7,), "envelope")
    fluence = block.absorbed_fluence
    return Light(  # the assembly fills in what is NaN here, once it knows the line
        dipole,
        block.envelope,
        to_quantity(block.density, "nm^-2", "density").magnitude if fluence is None else np.nan,
        to_quantity(block.detuning, "meV", "detuning").magnitude if block.photon_energy is None else np.nan,
        center,
        center + window[0],
        center + window[1],
        time_scale,
        center + listed(block.breaks, "ps", "breaks"),
        None if block.photon_energy is None else to_quantity(block.photon_energy, "meV", "photon_energy").magnitude,
        absorbed_fluence=None if fluence is None else to_quantity(fluence, "meV/nm^2", "absorbed_fluence").magnitude,
    )


def modulation(plugin: str, block: blocks.TimeDependentHamiltonian, spins: Spins) -> Modulation:
    (start, stop), time_scale = _window(block)
    breaks = listed(block.breaks, "ps", "breaks")
    term = Modulation(plugin, hamiltonian(block, spins.size), block.envelope, start, stop, time_scale, breaks)
    term.amplitude(np.linspace(start, stop, 7))
    return term


def wave_vector_hamiltonian(block: blocks.WaveVectorHamiltonian, k_x: Array, k_y: Array, spins: Spins) -> Array:
    """In meV and of shape (points, spin, spin), for two lists of wave numbers in 1/nm."""
    given = block.matrix(*(units.Quantity(np.reshape(k, (-1, 1, 1)), "1/nm") for k in (k_x, k_y)))
    matrices = _numbers(to_array(given, "meV", "matrix"), (len(k_x), spins.size, spins.size), "matrix")
    adjoints = matrices.conj().swapaxes(1, 2)
    if np.abs(matrices - adjoints).max() > _ROUNDING * np.abs(matrices).max():
        raise InputError("matrix", "expected a Hermitian matrix at every K. For decay, use a Loss block.")
    return (matrices + adjoints) / 2


def jump_operators(block: blocks.JumpOperators, spins: Spins) -> Array:
    """√rate L, in 1/√ps and of shape (operators, spin, spin)."""
    stack = np.shape(block.operators)[:-2][:1]
    operators = _numbers(block.operators, (*stack, spins.size, spins.size), "operators")
    return np.sqrt(_rates(block.rate, (), "rate")) * operators.reshape(-1, spins.size, spins.size)


def random_potential(plugin: str, block: blocks.Disorder, spins: Spins) -> RandomPotential:
    covariance = _numbers(to_array(block.covariance, "meV^2 nm^2", "covariance"), (2, 2), "covariance")
    rounding = _ROUNDING * np.abs(covariance).max()
    if np.abs(covariance - covariance.real.T).max() > rounding or np.linalg.eigvalsh(covariance)[0] < -rounding:
        raise InputError("covariance", "expected a real, symmetric matrix with no negative eigenvalue.")
    operators = [
        hermitian(spins.identity if matrix is None else matrix, spins.size, side)
        for side, matrix in zip(SIDES, (block.electron, block.hole), strict=True)
    ]
    return RandomPotential(plugin, covariance.real, np.array(operators))


def listed(values: Any, unit: str, key: str) -> Array:
    """Any number of real values in `unit`, as a flat array."""
    array = np.ravel(to_array(values, unit, key))
    return _numbers(array, array.shape, key).real


def _window(block: blocks.Drive | blocks.TimeDependentHamiltonian) -> tuple[Array, float]:
    window = _numbers(to_array(block.window, "ps", "window"), (2,), "window").real
    time_scale = to_quantity(block.time_scale, "ps", "time_scale").magnitude
    if not (window[0] < window[1] and time_scale > 0):
        raise InputError("window", "expected a start before the stop, and a positive time_scale.")
    return window, time_scale


def transition_rates(block: blocks.Transitions, nodes: Nodes) -> Array:
    return _rates(block.rates(nodes), (len(nodes), len(nodes)), "rates")


def loss(block: blocks.Loss, nodes: Nodes, spins: Spins) -> tuple[Array, Array]:
    """The rate at each node in 1/ps, and the spin operator."""
    rates = _rates(block.rate(nodes), (len(nodes),), "rate") if callable(block.rate) else _rates(block.rate, (), "rate")
    operator = hermitian(spins.identity if block.operator is None else block.operator, spins.size, "operator")
    if np.linalg.eigvalsh(operator)[0] < -_ROUNDING:
        raise InputError("operator", "expected no negative eigenvalue, which would be a gain.")
    return rates * np.ones(len(nodes)), operator


def observable(block: blocks.Observable, nodes: Nodes, spins: Spins) -> tuple[Array, Array]:
    """The weight of each node, and the spin operator."""
    weights = np.ones(len(nodes)) if block.weight is None else _numbers(block.weight(nodes), (len(nodes),), "weight")
    if weights.imag.any():
        raise InputError("weight", "expected real numbers.")
    units.parse_unit("" if block.unit == "1" else block.unit)
    return weights.real, hermitian(block.operator, spins.size, "operator")


def derivatives(block: blocks.Custom, time: float, state: Mapping[str, Array], nodes: Nodes) -> dict[str, Array]:
    """What a custom block adds, checked against the variables that it adds to."""
    added = block.function(time, state, nodes)
    if not isinstance(added, Mapping) or set(added) != set(block.adds):
        raise InputError("function", f"expected a dict with the keys {list(block.adds)}, got {shown(added)}.")
    checked = {name: _numbers(added[name], state[name].shape, name) for name in added}
    for name, values in checked.items():
        if not np.iscomplexobj(state[name]):
            if values.imag.any():
                raise InputError(name, "expected real numbers. Declare the variable with dtype=complex.")
            checked[name] = values.real
    return checked


def _rates(value: Any, shape: tuple[int, ...], key: str) -> Array:
    rates = to_array(value, "1/ps", key)
    if rates.shape != shape:
        raise InputError(key, f"expected the shape {shape}, got {rates.shape}.")
    if rates.imag.any() or (rates.real < 0).any():
        raise InputError(key, "expected real rates, none of them negative.")
    return np.asarray(rates.real, float)


def _numbers(value: Any, shape: tuple[int, ...], key: str) -> Array:
    if hasattr(value, "units"):
        raise InputError(key, f"expected plain numbers, got a quantity in {value.units}.")
    try:
        array = np.asarray(value, dtype=complex)
    except (TypeError, ValueError):
        raise InputError(key, f"expected an array of numbers, got {shown(value)}.") from None
    if array.shape != shape:
        raise InputError(key, f"expected the shape {shape}, got {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(key, "expected finite numbers, got NaN or infinity.")
    return array


def _hermitian_part(matrix: Array) -> Array:
    return (matrix + matrix.conj().T) / 2
