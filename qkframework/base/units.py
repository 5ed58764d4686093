"""Quantities as people write them.

Text is split into one number and one unit before pint sees it, so it is never evaluated as an expression.
"""

import math
import re
import unicodedata
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
import pint

from qkframework.base.errors import InputError, shown

# The application registry is the one that unpickled quantities and plain `pint.Quantity` belong to.
ureg: Any = pint.get_application_registry().get()
Quantity: Any = ureg.Quantity

_LONGEST_TEXT = 200
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SYMBOLS = str.maketrans({"−": "-", "–": "-", "‐": "-", "·": " ", "⋅": " ", "⁄": "/", "%": " percent"})
_NUMBER = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[eE]|\s*[x×*]\s*10(?:\^|\*\*))([+-]?\d+))?\s*(?:\*\s*)?(.*)", re.S
)
_NAME = r"°?[^\W\d]\w*"
_FACTOR = rf"\(?\s*{_NAME}(?:\s*(?:\^|\*\*)\s*(?:[+-]?\d|\([+-]?\d\)))?(?:\s*\))?"
_UNIT = re.compile(rf"(?:1?\s*/\s*)?{_FACTOR}(?:(?:\s*[*/]\s*|\s+){_FACTOR}){{0,7}}")
_ALIASES = {"m0": "m_e", "m_0": "m_e", "me": "m_e"}
_DIGITS = 13  # kept by a conversion, so that 100 Å is 10 nm to the last bit


def to_quantity(value: object, unit: str, key: str, *, strict: bool = False) -> Any:
    """Read text, a number or a quantity of any registry as a finite scalar in `unit` ("" for a pure number).

    Unless `strict`, an energy may be a wave number, a frequency or a temperature.
    """
    given, target = _read(value, unit, key), parse_unit(unit)
    number = given.magnitude
    if given.units != target:
        try:
            number = float(f"{_convert(given, target, strict).magnitude:.{_DIGITS}g}")
        except (pint.PintError, ArithmeticError):
            expected = f"a quantity that converts to {unit}" if unit else "a pure number"
            got = f"{_quoted(value)}, which is in {given.units:D}"
            raise InputError(key, f"wrong dimension: expected {expected}, got {got}.") from None
    if not math.isfinite(number):
        raise InputError(key, f"expected a finite value, got {_quoted(value)}.")
    return Quantity(number, target)


def to_array(value: Any, unit: str, key: str, *, strict: bool = False) -> Any:
    """The finite magnitudes in `unit` of text, of a quantity of any shape, or of a list of these."""
    if isinstance(value, str):
        return np.array(to_quantity(value, unit, key, strict=strict).magnitude)
    if isinstance(value, list | tuple):
        items = [to_array(item, unit, key, strict=strict) for item in value]
        if len({item.shape for item in items}) > 1:
            raise InputError(key, "expected rows of equal length.")
        return np.array(items)
    if not isinstance(value, pint.Quantity):
        raise InputError(key, f"expected a quantity in {unit}, got {type(value).__name__} without a unit.")
    try:
        magnitudes = np.asarray(_convert(_adopt(value), parse_unit(unit), strict).magnitude)
    except (pint.PintError, ArithmeticError):
        raise InputError(key, f"wrong unit: expected one that converts to {unit}, got {value.units:D}.") from None
    if not np.isfinite(magnitudes).all():
        raise InputError(key, "expected finite values, got NaN or infinity.")
    return magnitudes


def from_text(value: object) -> tuple[float, str] | None:
    """The number and the unit in what `to_text` wrote, or in a plain number. None for anything else."""
    number, _, unit = str(value).partition(" ")
    try:
        return float(number), unit
    except ValueError:
        return None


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
    text = re.sub(r"(?<=[^\W\d_])([+-]?[1-9])\b", r"^\1", _plain(text[: _LONGEST_TEXT + 1]))  # cm-2, nm3
    if text and not (len(text) <= _LONGEST_TEXT and _UNIT.fullmatch(text)):
        raise InputError("", f"{shown(text)} is no unit. Write one number and one unit, as in '1e10 cm^-2'.")
    try:
        spelt = re.sub(_NAME, lambda name: _spelling(name[0]), text)
        return ureg.parse_units("1" + spelt if spelt.startswith("/") else spelt)
    except Exception:  # pint's tokenizer raises errors of many kinds
        raise InputError("", f"unknown unit {shown(text)}. Symbols are case-sensitive: meV, nm, T, K.") from None


def _spelling(name: str) -> str:
    """A unit that is spelt out may be in any case. A symbol may not: meV is not MeV."""
    return _ALIASES.get(name) or (name.lower() if len(name) > 4 and name not in ureg else name)


def _plain(text: str) -> str:
    """Typography as one types it on a plain keyboard."""
    text = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?<=\d)\s*[·⋅]\s*(?=10\^)", "×", text)
    text = re.sub(r"[°º](?!\s*[CF])", " deg", text).replace("º", "°").replace("° ", "°")
    return unicodedata.normalize("NFKC", text).translate(_SYMBOLS).strip()


def _read(value: object, unit: str, key: str) -> Any:
    if isinstance(value, pint.Quantity):
        if np.ndim(value.magnitude) or np.iscomplexobj(value.magnitude):
            raise InputError(key, f"expected one real value, got {_quoted(value)}.")
        adopted = _adopt(value)
        number, named = adopted.magnitude, adopted.units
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
    plain = re.sub(r"^([+-]?)10\^", r"\g<1>1×10^", _plain(text))
    if re.search(r"\d,\d", plain):
        raise InputError(key, f"the comma in {text!r} is ambiguous. Use a decimal point, and no grouping.")
    if re.match(r"[+-]?(nan|inf)", plain, re.I):
        raise InputError(key, f"expected a finite value, got {text!r}.")
    parts = _NUMBER.fullmatch(plain)
    if not parts:
        raise InputError(key, f"expected a number and then its unit, got {text!r}.")
    try:
        return float(f"{parts[1]}e{parts[2] or 0}"), parse_unit(parts[3])
    except InputError as error:
        raise InputError(key, f"cannot read {text!r}: {error}") from None


def _adopt(quantity: Any) -> Any:
    """Move a quantity to our registry; units that only its own registry knows go through base units."""
    if isinstance(quantity, Quantity):
        return quantity
    if not all(name in ureg for name, _ in quantity.unit_items()):
        quantity = quantity.to_base_units()
    return Quantity.from_tuple(quantity.to_tuple())


def _convert(given: Any, target: Any, strict: bool) -> Any:
    """Convert, with the identifications of spectroscopy and magnetism where pint makes none or a wrong one."""
    if given.dimensionality == target.dimensionality:
        # pint takes an angle for a pure number, and so rad/s for Hz.
        match _counts(given.units), _counts(target):
            case "cycles", "radians":
                given = given * (2 * math.pi)
            case "radians", "cycles":
                given = given / (2 * math.pi)
            case ("radians", "") | ("", "radians") if target.dimensionless and given.units != ureg.pi:
                raise pint.DimensionalityError(given.units, target)
    elif target.dimensionality == ureg.tesla.dimensionality and given.check(ureg.gauss):
        # Gauss and oersted have one dimension, and one value in vacuum.
        given = Quantity(1e-4 * given.m_as("gauss"), "T")
    elif target.dimensionality == ureg.joule.dimensionality and not strict:
        if given.check("[temperature]"):
            given = given.to("K") * ureg.boltzmann_constant
        elif given.check("1/[length]"):
            given = given * ureg.planck_constant * ureg.speed_of_light
        elif counted := _counts(given.units):  # a bare 1/ps could be ν or ω, so it stays an error
            given = given * (ureg.hbar if counted == "radians" else ureg.planck_constant)
    return given.to(target)


@lru_cache(maxsize=256)
def _counts(unit: Any) -> str:
    """Whether an angle or a frequency counts "radians" or "cycles"; "" if its unit does not say."""
    if "radian" in f"{ureg.get_root_units(unit)[1]:D}":
        return "radians"
    return "cycles" if "hertz" in f"{unit:D}" else ""


def _quoted(value: object) -> str:
    return shown(str(value) if isinstance(value, pint.Quantity) else value)
