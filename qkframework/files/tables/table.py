"""A table that has been read, and the ways to find a column in it."""

import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown, suggest
from qkframework.base.units import is_unit_of
from qkframework.files.tables.axes import FEWEST, is_axis, is_counter, is_grid
from qkframework.files.tables.labels import (
    DELAY,
    SPECTRAL,
    STAGE,
    TIME,
    is_usual_unit,
    spelt,
    split_unit,
    tokens,
    words,
)

_ROW_NUMBER = re.compile(r"|#|x value|index|idx|n|(pt )?n[or]\.?|row|(point|step|sample)s?( no\.?| number)?|unnamed: 0")


@attrs.frozen
class Column:
    """What a file says about one column. Whatever it does not say is empty."""

    name: str = ""
    unit: str = ""
    written: str = ""  # the name and the unit as they stand in the file
    comments: tuple[str, ...] = ()  # such as "2 T" in a further row of the header
    axis: int | None = None  # the place of its own axis, where the file gives each channel one

    @classmethod
    def of(cls, label: str, unit: str = "", comments: Iterable[str] = ()) -> "Column":
        """`unit` is one that is given apart from the label."""
        name, beside = split_unit(label)
        if not name or (not beside and len(name) > 1 and is_usual_unit(name)):  # a unit alone
            name, beside = "", spelt(beside or name)
        unit = spelt(unit)
        if beside != unit and is_usual_unit(beside) and is_usual_unit(unit):
            unit = f"{beside} or {unit}"  # so that whoever needs this unit refuses it
        elif beside and not is_usual_unit(unit):
            unit = beside
        return cls(name, unit, label, tuple(filter(None, comments)))

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})".strip() if self.unit else self.name


@attrs.frozen(eq=False)
class Table:
    """`values` has the shape (rows, columns), with NaN for empty cells and words. So has `errors`, for cells with a ±.

    Every column of the file keeps its place, also one without numbers. Repeated scans follow each other in `values`.
    """

    columns: tuple[Column, ...]
    values: Array
    errors: Array = attrs.Factory(lambda self: np.full_like(self.values, np.nan), takes_self=True)
    title: str = ""  # what tells it from the other tables of its file
    remarks: tuple[str, ...] = ()  # the lines above the data, but for the names
    notes: tuple[str, ...] = ()  # what was left out, or read in a way that the user should know of
    scans: int = 1

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def units(self) -> tuple[str, ...]:
        return tuple(column.unit for column in self.columns)

    def rows(self, which: Any) -> "Table":
        return attrs.evolve(self, values=self.values[which], errors=self.errors[which])

    def noting(self, *notes: str) -> "Table":
        return attrs.evolve(self, notes=(*self.notes, *notes))

    def complete(self, places: Sequence[int]) -> "Table":
        """The rows that have a number in each of these columns. The others are counted in `notes`."""
        kept = np.asarray(~np.isnan(self.values[:, places]).any(axis=1))
        if not kept.any():
            raise InputError("", f"no row has a number in each of {self.listing(places)}.")
        note = f"{np.sum(~kept)} of {len(kept)} rows left out for an empty cell, NaN or inf"
        return self if kept.all() else self.rows(kept).noting(note)

    def check_distinct(self, places: dict[str, int], key: str) -> None:
        """Refuse a column that has two roles."""
        for (first, place), (second, other) in combinations(places.items(), 2):
            if place == other:
                raise InputError(
                    key, f"{self.label(place)}, the {second}, is also that of the {first}. Choose another."
                )

    def errors_of(self, signal: int, error: int | None) -> Array:
        """Those in the column `error`, or else those behind the signal's ±. They are NaN where there are none."""
        if error is None:
            return self.errors[:, signal]
        if (own := self.units[error]) not in ("", self.units[signal]):
            raise InputError(
                "error", f"expected the unit of the signal, {shown(self.units[signal])}, got {shown(own)}."
            )
        return self.values[:, error]

    def account(self, places: dict[str, int], *more: str) -> str:
        """Which column was read as what, and what was left out."""
        roles = [f"{role} from {self.label(place)}" for role, place in places.items()]
        return ", ".join([*roles, *more, *([f"{self.scans} scans"] if self.scans > 1 else []), *self.notes])

    def not_used(self, places: Iterable[int]) -> list[str]:
        """For an account: the other columns that have numbers or a name."""
        empty = [place for place, name in enumerate(self.names) if name and place not in self.numeric()]
        others = sorted({*self.measured(), *empty} - {*places})
        return [f"not used: {self.listing(others)}"] if others else []

    def index(self, column: int | str, key: str) -> int:
        """The place of a column of numbers, given by its name or comment, or by its number counted from zero."""
        if isinstance(column, str) and (column in self.names or not is_place(column, len(self.columns))):
            place = self._named(column, key)
        elif is_place(column, len(self.columns)):
            place = int(column)
        else:
            raise InputError(key, f"expected a name, or a column from 0 to {len(self.names) - 1}, got {shown(column)}.")
        if np.isnan(self.values[:, place]).all():
            raise InputError(key, f"{self.label(place)} holds no numbers. Choose from: {self.listing()}.")
        return place

    def label(self, place: int) -> str:
        """A column as messages name it, such as: column 1 'delay (ps)'. Comments tell equal names apart."""
        column = self.columns[place]
        texts = [column.heading, *(column.comments if self.names.count(column.name) > 1 else ())]
        return " ".join([f"column {place}", *map(shown, filter(None, texts))])

    def listing(self, places: Iterable[int] | None = None) -> str:
        """The labels of some columns, by default of all that hold numbers."""
        places = self.numeric() if places is None else list(places)
        return ", ".join(map(self.label, places[:30])) or "none"

    def numeric(self) -> list[int]:
        return np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()

    def measured(self) -> list[int]:
        """The columns of numbers, but for any that only numbers the rows."""
        return [place for place in self.numeric() if not self._numbers_the_rows(place)]

    def time_columns(self, signal: int | None = None) -> list[int]:
        """The columns that may hold the delays of a signal. Several are a tie, and none is for the user to settle."""
        ranks = {place: self._rank_as_time(place) for place in self.numeric()}
        best = max(ranks.values())
        found = [place for place in ranks if ranks[place] == best] if best else self._times_by_look(signal)
        if signal is not None:
            # Scans that stand side by side each have their own delays, by default to the left of their signal.
            own = self.columns[signal].axis
            if own is not None and any(column.axis in found for column in self.columns):
                return [own]
            if best and len({self.columns[place].heading for place in found}) == 1:
                found = [max((place for place in found if place < signal), default=found[0])]
        if len(found) == 1 and not is_axis(self.values[:, found[0]]):
            found += [place for place in self.measured() if not ranks[place] and is_grid(self.values[:, place])]
        return found

    def is_constant(self, place: int) -> bool:
        return bool(np.fmin.reduce(self.values[:, place]) == np.fmax.reduce(self.values[:, place]))

    def is_spectral(self, place: int) -> bool:
        return bool(SPECTRAL.search(words(self.columns[place].name)))

    def _times_by_look(self, signal: int | None) -> list[int]:
        """Where no name helps: the first column that looks like an axis, and any later one that is as likely."""
        places = [place for place in self.numeric() if place != signal]
        if len(measured := self.measured()) > 1:
            places = [place for place in places if place in measured or self.names[place]]
        places = [place for place in places if not self.is_constant(place)] or places
        axes = [place for place in places if is_axis(self.values[:, place])]
        if not axes or self.is_spectral(axes[0]):
            return []
        axes = [place for place in axes if len(np.unique(self.values[:, place])) >= FEWEST] or axes  # and no setting
        first, values = axes[0], self.values[:, axes[0]]
        if len(self.numeric()) == 2:  # the other one is the signal, which may be smooth, but lies on no grid
            return [first] if is_grid(values) else [first, *(place for place in axes if is_grid(self.values[:, place]))]
        if is_counter(values) or np.mean(np.diff(values, append=np.inf) == 0) > 0.4:  # as a row's number, or a field
            return axes if first == places[0] or len(axes) > 1 else places
        # Delays usually begin before zero, and the laboratory's clock does not.
        rivals = [place for place in axes[1:] if np.nanmin(self.values[:, place]) < 0 <= np.nanmin(values)]
        return [first, *(place for place in rivals if is_grid(self.values[:, place]))]

    def _named(self, wanted: str, key: str) -> int:
        if not any(column.written or column.comments for column in self.columns):
            problem = f"found no line with one name for each of the {len(self.columns)} columns, got {shown(wanted)}."
            raise InputError(key, f"{problem} Give a number, from 0.")
        name, unit = split_unit(wanted)
        asked = tokens(wanted)
        for matches in (  # from the strictest to the loosest
            lambda own: wanted == own.name,
            lambda own: wanted in (own.written, own.heading),
            lambda own: name.casefold() == own.name.casefold() and (not unit or own.unit in (unit, "")),
            lambda own: any(asked in (tokens(text), tokens(f"{own.name} {text}")) for text in own.comments),
            lambda own: asked and asked in (tokens(own.name), tokens(own.name)[:-1]),
        ):
            places = [place for place, column in enumerate(self.columns) if matches(column)]
            if len(places) > 1:  # as for Kerr beside Kerr (Filtered), or a comment above a delay and its signal
                exact = [place for place in places if self.columns[place].written == wanted]
                places = exact or [place for place in places if not self._rank_as_time(place)] or places
            if len(places) > 1:
                raise InputError(key, f"several columns are named {wanted!r}: {self.listing(places)}. Give the number.")
            if places:
                return places[0]
        known = [text for column in self.columns for text in (column.name, *column.comments) if text]
        if name in known:
            raise InputError(key, f"no column {name!r} is in {unit}. Choose from: {self.listing()}.")
        raise InputError(key, f"unknown column {shown(wanted)}. {suggest(wanted, known)}")

    def _numbers_the_rows(self, place: int) -> bool:
        column = self.columns[place]
        is_named_so = any(self.names) and not column.unit and _ROW_NUMBER.fullmatch(words(column.name))
        return bool(is_named_so) and is_counter(self.values[:, place])

    def _rank_as_time(self, place: int) -> int:
        """A time in seconds ranks lowest, as it is often the laboratory's clock beside the true delay."""
        name, unit = words(self.columns[place].name), self.columns[place].unit
        if self.is_constant(place):
            return 0  # a setting, such as the lock-in's time constant
        ultrafast = unit in ("as", "fs", "ps", "ns")
        timed = TIME.search(name) and "(t)" not in name and (not unit or is_unit_of(unit, "ps"))
        if DELAY.search(name):
            return 3 if is_unit_of(unit, "mm") else 5
        if timed and ultrafast:
            return 4
        if ultrafast or STAGE.search(name) or (timed and not unit):
            return 2
        return int(is_unit_of(unit, "ps"))


def is_place(column: object, width: int) -> bool:
    """Whether it is a whole number, or the text of one, that counts one of so many from zero."""
    if isinstance(column, str):
        return column.isdecimal() and len(column) < 9 and int(column) < width
    return isinstance(column, Integral) and not isinstance(column, bool) and 0 <= int(column) < width
