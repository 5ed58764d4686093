"""From what a plugin gave to plain arrays. Each function names the block's field `key` if that is at fault."""

from functools import partial
from typing import Any

import numpy as np

from qkframework.base import units
from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown
from qkframework.physics.nodes import Nodes

ROUNDING = 1e-10
# A block in kelvin or 1/nm where an energy belongs is a slip in the plugin, not a user's shorthand.
to_array = partial(units.to_array, strict=True)


def scalar(value: Any, unit: str, key: str) -> float:
    return units.to_quantity(value, unit, key, strict=True).magnitude


def numbers(value: Any, shape: tuple[int, ...], key: str) -> Array:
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


def real_numbers(value: Any, shape: tuple[int, ...], key: str, remedy: str = "") -> Array:
    if (array := numbers(value, shape, key)).imag.any():
        raise InputError(key, f"expected real numbers. {remedy}".strip())
    return array.real


def hermitian(matrix: Any, size: int, key: str, stack: tuple[int, ...] = ()) -> Array:
    matrix = numbers(matrix, (*stack, size, size), key)
    adjoint = matrix.conj().swapaxes(-1, -2)
    if np.abs(matrix - adjoint).max() > ROUNDING * np.abs(matrix).max():
        raise InputError(key, "expected a Hermitian matrix. For decay, use a Loss block.")
    return (matrix + adjoint) / 2


def hamiltonian(matrix: Any, size: int, stack: tuple[int, ...] = ()) -> Array:
    return hermitian(to_array(matrix, "meV", "matrix"), size, "matrix", stack)


def rates(value: Any, shape: tuple[int, ...], key: str) -> Array:
    array = to_array(value, "1/ps", key)
    if array.shape != shape:
        raise InputError(key, f"expected the shape {shape}, got {array.shape}.")
    if array.imag.any() or (array.real < 0).any():
        raise InputError(key, "expected real rates, none of them negative.")
    return np.asarray(array.real, float)


def rates_at(rate: Any, nodes: Nodes) -> Array:
    """One rate for each node, from a quantity or from a function of the nodes."""
    given = rates(rate(nodes), (len(nodes),), "rate") if callable(rate) else rates(rate, (), "rate")
    return given * np.ones(len(nodes))


def rate_in_words(rate: Any) -> str:
    return "at a rate that depends on the node" if callable(rate) else f"at {rates(rate, (), 'rate'):.4g} /ps"


def positive(value: Any, unit: str, key: str, noun: str) -> float | None:
    """An optional quantity, which must be above zero if it is given."""
    number = None if value is None else scalar(value, unit, key)
    if number is not None and number <= 0:
        raise InputError(key, f"expected a positive {noun}, got {shown(value)}.")
    return number


def listed(values: Any, unit: str, key: str) -> list[float]:
    """Any number of real values in `unit`, as a flat list."""
    array = np.ravel(to_array(values, unit, key))
    return list(numbers(array, array.shape, key).real)


def timing(block: Any, origin: float = 0.0) -> dict[str, Any]:
    """The fields of a `Timed` term, for a block whose times count from `origin`."""
    start, stop = origin + numbers(to_array(block.window, "ps", "window"), (2,), "window").real
    time_scale = scalar(block.time_scale, "ps", "time_scale")
    if not (start < stop and time_scale > 0):
        raise InputError("window", "expected a start before the stop, and a positive time_scale.")
    breaks = [start, stop, *(origin + time for time in listed(block.breaks, "ps", "breaks"))]
    return {"envelope": block.envelope, "start": start, "stop": stop, "time_scale": time_scale, "breaks": breaks}
