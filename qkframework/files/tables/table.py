"""A table that has been read, and the ways to find a column in it."""

import re
from collections.abc import Iterable
from numbers import Integral

import attrs
import numpy as np

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, match_name, shown
from qkframework.base.units import is_unit_of
from qkframework.files.tables.labels import DELAY, SPECTRAL, STAGE, TIME, split_unit, words

_ROW_NUMBER = re.compile(r"|#|x value|index|idx|n|no\.?|nr\.?|row|(point|step|sample)s?( no\.?| number)?|unnamed: 0")


@attrs.frozen(eq=False)
class Table:
    """`values` has the shape (rows, columns), with NaN for empty cells and words. A missing name or unit is "".

    Every column of the file keeps its place, also one without numbers. Repeated scans follow each other in `values`.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: Array
    scans: int = 1
    remarks: tuple[str, ...] = ()  # the lines above the data, but for the names

    def index(self, column: int | str, key: str) -> int:
        """The place of a column of numbers, given by its name or by its number counted from zero."""
        if isinstance(column, str) and (column in self.names or not column.isdecimal()):
            place = self._named(column, key)
        elif isinstance(column, str | Integral) and not isinstance(column, bool) and 0 <= int(column) < len(self.names):
            place = int(column)
        else:
            raise InputError(key, f"expected a name, or a column from 0 to {len(self.names) - 1}, got {shown(column)}.")
        if np.isnan(self.values[:, place]).all():
            raise InputError(key, f"{self.label(place)} holds no numbers. Choose from: {self.listing()}.")
        return place

    def label(self, place: int) -> str:
        """A column as messages name it, such as: column 1 'delay (ps)'."""
        heading = self._heading(place)
        return f"column {place} {shown(heading)}" if heading else f"column {place}"

    def listing(self, places: Iterable[int] | None = None) -> str:
        """The labels of some columns, by default of all that hold numbers."""
        places = self.numeric() if places is None else list(places)
        return ", ".join(map(self.label, places[:30])) or "none"

    def numeric(self) -> list[int]:
        return np.flatnonzero(~np.isnan(self.values).all(axis=0)).tolist()

    def measured(self) -> list[int]:
        """The columns of numbers, but for any that only numbers the rows."""
        return [place for place in self.numeric() if not self._numbers_the_rows(place)]

    def time_columns(self) -> list[int]:
        """The columns that are likeliest to hold the delay, by their names and units. Several are a tie.

        If no header says anything of the kind, this is the first column, unless that is the axis of a spectrum.
        """
        ranks = {place: self._rank_as_time(place) for place in self.numeric()}
        if best := max(ranks.values()):
            return [place for place, rank in ranks.items() if rank == best]
        first = self.numeric()[0]
        if self._numbers_the_rows(first) and len(self.measured()) > 1:
            return [first, self.measured()[0]] if self.names[first] else self.measured()[:1]
        return [] if self.is_spectral(first) else [first]

    def is_spectral(self, place: int) -> bool:
        return bool(SPECTRAL.search(words(self.names[place])))

    def _heading(self, place: int) -> str:
        name, unit = self.names[place], self.units[place]
        return f"{name} ({unit})".strip() if unit else name

    def _named(self, column: str, key: str) -> int:
        if not any(self.names):
            raise InputError(key, f"found no names above the columns, got {shown(column)}. Give a number, from 0.")
        name, unit = (column, "") if column in self.names else split_unit(column)
        if name not in self.names:
            name = match_name(name, filter(None, self.names), key, "column")
        places = [place for place, own in enumerate(self.names) if own == name]
        if unit:
            places = [place for place in places if self.units[place] in (unit, "")]
        if not places:
            raise InputError(key, f"no column {name!r} is in {unit}. Choose from: {self.listing()}.")
        if len(places) > 1:
            raise InputError(key, f"several columns are named {name!r}: {self.listing(places)}. Give the number.")
        return places[0]

    def _numbers_the_rows(self, place: int) -> bool:
        if not any(self.names) or self.units[place] or not _ROW_NUMBER.fullmatch(words(self.names[place])):
            return False
        steps = np.diff(self.values[:, place])
        return len(steps) > 0 and np.mean(steps == 1) > 0.5  # each scan may start again

    def _rank_as_time(self, place: int) -> int:
        """A time in seconds ranks lowest, as it is often the laboratory's clock beside the true delay."""
        name, unit = words(self.names[place]), self.units[place]
        if np.nanmin(self.values[:, place]) == np.nanmax(self.values[:, place]):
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
