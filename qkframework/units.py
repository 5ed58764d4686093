"""Quantities as people write them.

Text is split into one number and one unit before pint sees it, so it is never evaluated as an expression.
"""

import re
import unicodedata
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pint

from qkframework.errors import InputError, shown

# The application registry is the one that unpickled quantities and plain `pint.Quantity` belong to.
ureg: Any = pint.get_application_registry().get()
Quantity: Any = ureg.Quantity

_LONGEST_TEXT = 200
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "‐": "-", "·": " ", "⋅": " ", "%": " percent"})
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)(?:\s*[x×*]\s*10(?:\^|\*\*)([+-]?\d{1,3}))?\s*(.*)", re.S
)
_NAME = r"°?[^\W\d]\w*"
_FACTOR = rf"\(?\s*{_NAME}(?:\s*(?:\^|\*\*)\s*(?:[+-]?\d|\([+-]?\d\)))?(?:\s*\))?"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR}){{0,7}}")
_ALIASES = {"m0": "m_e", "m_0": "m_e", "Angstrom": "angstrom", "Tesla": "T", "Kelvin": "K", "Gauss": "G"}


def to_quantity(value: object, unit: str, key: str) -> Any:
    """Read text, a number or a quantity of any registry as a finite scalar in `unit` ("" for a pure number)."""
    given = _read(value, unit, key)
    try:
        converted = _convert(given, parse_unit(unit))
    except (pint.PintError, ArithmeticError):
        expected = f"a quantity that converts to {unit}" if unit else "a pure number"
        raise InputError(key, f"wrong dimension: expected {expected}, got {_quoted(value)}.") from None
    if not np.isfinite(converted.magnitude):
        raise InputError(key, f"expected a finite value, got {_quoted(value)}.")
    return converted


def to_array(value: Any, unit: str, key: str) -> Any:
    """The finite magnitudes in `unit` of text, of a quantity of any shape, or of a list of these."""
    if isinstance(value, str):
        return np.array(to_quantity(value, unit, key).magnitude)
    if isinstance(value, list | tuple):
        return np.array([to_quantity(item, unit, key).magnitude for item in value])
    if not isinstance(value, pint.Quantity):
        raise InputError(key, f"expected a quantity in {unit}, got {type(value).__name__} without a unit.")
    try:
        magnitudes = np.asarray(_convert(_adopt(value), parse_unit(unit)).magnitude)
    except pint.PintError:
        raise InputError(key, f"wrong unit: expected one that converts to {unit}, got {value.units}.") from None
    if not np.isfinite(magnitudes).all():
        raise InputError(key, "expected finite values, got NaN or infinity.")
    return magnitudes


def to_text(quantity: Any, unit: str) -> str:
    """Text that `to_quantity` reads back exactly."""
    return f"{float(quantity.m_as(parse_unit(unit)))!r} {unit}".strip()


def is_unit_of(text: str, *units: str) -> bool:
    """Whether `text` names a unit with the dimension of one of `units`."""
    try:
        return any(parse_unit(text).dimensionality == parse_unit(unit).dimensionality for unit in units)
    except InputError:
        return False


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Any:
    """The unit that `text` names: a product of named units with small whole powers."""
    text = re.sub(r"(?<=[^\W\d])([+-]\d)\b", r"^\1", text.strip())  # cm-2
    if text and not _UNIT.fullmatch(text):
        raise InputError("", f"{shown(text)} is no unit. Write one number and one unit, as in '1e10 cm^-2'.")
    text = re.sub(_NAME, lambda name: _ALIASES.get(name[0], name[0]), text)
    try:
        return ureg.parse_units("1" + text if text.startswith("/") else text)
    except Exception:  # pint's tokenizer raises errors of many kinds
        raise InputError("", f"unknown unit {shown(text)}. Units are case-sensitive: meV, nm, T, K.") from None


def _read(value: object, unit: str, key: str) -> Any:
    if isinstance(value, pint.Quantity):
        if np.ndim(value.magnitude) or np.iscomplexobj(value.magnitude):
            raise InputError(key, f"expected one real value, got {_quoted(value)}.")
        number, named = value.magnitude, _adopt(value).units
    elif isinstance(value, str):
        number, named = _split(value, key)
    elif isinstance(value, Real) and not isinstance(value, bool):
        number, named = value, ureg.dimensionless
    else:
        expected = f"a number with a unit, such as '1 {unit}'" if unit else "a number"
        raise InputError(key, f"expected {expected}, got {shown(value)}.")
    try:
        number = float(number)
    except OverflowError:
        number = np.inf
    if unit and named == ureg.dimensionless:
        raise InputError(key, f"{number:g} has no unit. Write it with one, as in '{number:g} {unit}'.")
    return Quantity(number, named)


def _split(text: str, key: str) -> tuple[float, Any]:
    if len(text) > _LONGEST_TEXT:
        raise InputError(key, f"expected at most {_LONGEST_TEXT} characters, got {len(text)}.")
    plain = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    plain = unicodedata.normalize("NFKC", plain).translate(_SYMBOLS).strip()
    plain = re.sub(r"^([+-]?)10\^", r"\g<1>1×10^", plain)
    if re.search(r"\d,\d", plain):
        raise InputError(key, f"the comma in {text!r} is ambiguous. Use a decimal point, and no grouping.")
    if re.match(r"[+-]?(nan|inf)", plain, re.I):
        raise InputError(key, f"expected a finite value, got {text!r}.")
    parts = _NUMBER.fullmatch(plain)
    if not parts:
        raise InputError(key, f"expected a number and then its unit, got {text!r}.")
    try:
        return float(parts[1]) * float(f"1e{parts[2] or 0}"), parse_unit(parts[3])
    except InputError as error:
        raise InputError(key, f"cannot read {text!r}: {error.problem}") from None


def _adopt(quantity: Any) -> Any:
    """Move a quantity to our registry; units that only its own registry knows go through base units."""
    if isinstance(quantity, Quantity):
        return quantity
    if not all(name in ureg for name, _ in quantity.unit_items()):
        quantity = quantity.to_base_units()
    return Quantity.from_tuple(quantity.to_tuple())


def _convert(given: Any, target: Any) -> Any:
    """Convert, with the identifications of spectroscopy and magnetism where dimensions differ."""
    names = " ".join(name for name, _ in given.unit_items())
    if given.dimensionality == target.dimensionality:
        return given.to(target)
    if target.dimensionality == ureg.tesla.dimensionality and given.check(ureg.gauss):
        # Gauss and oersted have one dimension, and one value in vacuum.
        return Quantity(1e-4 * given.m_as("gauss"), "T").to(target)
    if target.dimensionality == ureg.joule.dimensionality:
        if given.check("[temperature]"):
            given = given.to("K") * ureg.boltzmann_constant
        elif given.check("1/[length]"):
            given = given * ureg.planck_constant * ureg.speed_of_light
        elif "hertz" in names:
            given = given * ureg.planck_constant
        elif "radian" in names:  # a bare 1/ps could be ν or ω, so it stays an error
            given = given * ureg.hbar
    return given.to(target)


def _quoted(value: object) -> str:
    return shown(str(value) if isinstance(value, pint.Quantity) else value)
