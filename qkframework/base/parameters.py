"""One way to declare, check and record an input, for the core and for plugins alike."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from qkframework.base.errors import InputError, check_kind, match_name, shown, suggest, warn
from qkframework.base.units import to_quantity, to_text

REQUIRED: Any = ...
T = TypeVar("T")


@attrs.frozen
class Parameter:
    """A named input.

    With a `unit` its value is a pint quantity. Without, it is of type `kind` (float, int, bool or str), or
    one of `choices`. Bounds are in `unit`. A default of None makes the input optional.
    A run that uses a value outside the range `plausible` goes on, but warns.
    """

    name: str
    unit: str = ""
    default: Any = REQUIRED
    doc: str = ""
    kind: type = attrs.field(default=float, kw_only=True)
    choices: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    positive: bool = attrs.field(default=False, kw_only=True)
    minimum: float = attrs.field(default=-np.inf, kw_only=True)
    maximum: float = attrs.field(default=np.inf, kw_only=True)
    plausible: tuple[float, float] = attrs.field(default=(-np.inf, np.inf), kw_only=True)

    def read(self, value: Any) -> Any:
        """Check and convert what the user gave."""
        if value is None and self.default is None:
            return None
        if self.choices:
            return match_name(value, self.choices, self.name, "value")
        if self.kind is float:
            quantity = to_quantity(value, self.unit, self.name)
            self._check_range(quantity.magnitude, value)
            return quantity if self.unit else float(quantity.magnitude)
        if self.kind is int and isinstance(value, str) and re.fullmatch(r"[+-]?\d{1,18}", value.strip()):
            value = int(value)
        if self.kind is int and _is_whole(value):
            self._check_range(int(value), value)
            return int(value)
        if self.kind is not int and isinstance(value, (bool, np.bool_) if self.kind is bool else self.kind):
            return self.kind(value)
        expected = {int: "a whole number", bool: "true or false", str: "text"}.get(self.kind, self.kind)
        raise InputError(self.name, f"expected {expected}, got {shown(value)}.")

    def write(self, value: Any) -> Any:
        """The value as a run file holds it."""
        return to_text(value, self.unit) if self.unit and value is not None else value

    def warn_if_implausible(self, value: Any, key: str) -> None:
        """`value` has been read already, and `key` is its dotted name. Zero passes, as it switches a term off."""
        (low, high), number = self.plausible, getattr(value, "magnitude", value)
        if isinstance(number, int | float) and number and not low <= number <= high:
            got, span = (f"{text} {self.unit}".strip() for text in (f"{number:g}", f"{low:g} to {high:g}"))
            meaning = f" ({self.doc})" if self.doc else ""
            warn(f"{key}: {got} lies outside the plausible range of {span}{meaning}. Check its size, sign and unit.")

    def _check_range(self, number: float, value: Any) -> None:
        if self.positive and number <= 0:
            expected = "a positive value"
        elif number < self.minimum:
            expected = f"at least {self.minimum:g} {self.unit}".strip()
        elif number > self.maximum:
            expected = f"at most {self.maximum:g} {self.unit}".strip()
        else:
            return
        share = not self.unit and self.kind is float and self.maximum == 1 < number <= 100
        remedy = f" For a percentage write '{number:g} %' or {number / 100:g}." if share else ""
        raise InputError(self.name, f"expected {expected}, got {shown(str(value))}.{remedy}")


class Values(Mapping[str, Any]):
    """Values by name. A subclass decides what reading one does, and asking whether one exists reads nothing."""

    _values: Mapping[str, Any]

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def get(self, name: str, default: Any = None) -> Any:
        try:
            return self[name]
        except (KeyError, InputError):
            return default


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool) and value % 1 == 0


def parameter(unit: str = "", default: Any = REQUIRED, doc: str = "", **limits: Any) -> Any:
    """An attrs field that is read as a `Parameter`; `limits` are that class's keywords."""
    declared = Parameter("", unit, default, doc, **limits)
    return custom_field(
        lambda value, key: attrs.evolve(declared, name=key).read(value), declared.write, default, doc, declared
    )


def custom_field(
    read: Callable[[Any, str], Any],
    write: Callable[[Any], Any],
    default: Any = REQUIRED,
    doc: str = "",
    declared: Parameter | None = None,
) -> Any:
    """An attrs field with its own `read(value, key)`, and a `write(value)` that undoes it."""

    def convert(value: Any, field: Any) -> Any:
        return read(value, field.name)

    converter = attrs.Converter(convert, takes_field=True)
    default = attrs.NOTHING if default is REQUIRED else default
    return attrs.field(
        default=default, converter=converter, metadata={"write": write, "doc": doc, "declared": declared}
    )


def is_default(instance: Any, name: str) -> bool:
    """Whether a field that `parameter` or `custom_field` made holds its default."""
    field: Any = attrs.fields_dict(type(instance))[name]
    return bool(np.all(getattr(instance, name) == field.converter.converter(field.default, field)))


def read_keys(table: Any, known: Iterable[str], required: Iterable[str] = ()) -> dict[str, Any]:
    """A table with its keys spelt as in `known`; an unknown, repeated or missing key is an error."""
    check_kind(table, Mapping, "", "a table of keys and values")
    spelling = {name.casefold(): name for name in known}
    values = {}
    for key, value in table.items():
        name = spelling.get(str(key).strip().casefold())
        if name is None:
            raise InputError(str(key)[:80], f"unknown key. {suggest(key, spelling.values())}")
        if name in values:
            raise InputError(name, "given twice, in different letter cases. Remove one.")
        values[name] = value
    for name in required:
        if name not in values:
            raise InputError(name, "missing. This key has no default.")
    return values


def check_version(table: Mapping[str, Any], newest: int) -> None:
    """Refuse a file of a later format, before any key that it may have gained is reported as unknown."""
    for key, value in table.items():
        if str(key).strip().casefold() == "format_version":
            version = Parameter("format_version", kind=int, minimum=1).read(value)
            if version > newest:
                problem = f"this release reads up to version {newest}, got {shown(version)}. Upgrade qkframework."
                raise InputError("format_version", problem)


def read_parameters(table: object, declared: Iterable[Parameter]) -> dict[str, Any]:
    """A value for every declared parameter, from `table` or from its default."""
    by_name = {entry.name: entry for entry in declared}
    given = read_keys(table, by_name, [name for name, entry in by_name.items() if entry.default is REQUIRED])
    return {name: entry.read(given.get(name, entry.default)) for name, entry in by_name.items()}


def from_table(cls: type[T], table: object) -> T:
    """Build an attrs class from a run file's table."""
    fields = [field for field in attrs.fields(cls) if field.init]  # type: ignore[arg-type]
    required = [field.alias for field in fields if field.default is attrs.NOTHING]
    return cls(**read_keys(table, [field.alias for field in fields], required))


def to_table(instance: Any) -> dict[str, Any]:
    """The table that `from_table` turns back into `instance`."""
    table = {}
    for field in attrs.fields(type(instance)):
        value = getattr(instance, field.name)
        if field.init and value is not None:
            table[field.alias] = field.metadata.get("write", lambda plain: plain)(value)
    return table
