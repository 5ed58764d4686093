"""Makes tables of named arrays, as a binary file or a script holds them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np
import pint

from qkframework.base.constants import Array
from qkframework.base.errors import InputError, shown
from qkframework.files.tables.axes import is_axis
from qkframework.files.tables.cells import MOST_COLUMNS, is_empty, is_number, to_float
from qkframework.files.tables.labels import DELAY, TIME, is_usual_unit, split_unit, words
from qkframework.files.tables.table import Column, Table


@attrs.frozen(eq=False)
class Named:
    """An array, with what is known of it. `group` is the path of the group or the structure that holds it."""

    name: str
    values: Any
    unit: str = ""
    group: str = ""
    labels: tuple[str, ...] = ()  # of the columns of a matrix, or comments on a vector


def arrays_in(source: Any, name: str = "", group: str = "") -> Iterator[Named]:
    """The arrays in a DataFrame, a Series, a DataArray, a Dataset, or in nested dicts and lists."""
    path = "/".join(filter(None, (group, name)))
    if hasattr(source, "to_frame"):
        source = source.to_frame(source.name or "signal")
    if hasattr(source, "iloc"):
        if any(source.index.names):
            source = source.reset_index()
        elif source.index.dtype.kind == "f" or sorted(source.index) != list(range(len(source))):
            source = source.reset_index(names="") if _lacks_an_axis(source) else source
        for label, column in source.items():
            first, *more = map(str, label) if isinstance(label, tuple) else [label if isinstance(label, str) else ""]
            more = more or ([] if isinstance(label, str) else [str(label)])
            unit = next(filter(is_usual_unit, more), "")
            yield Named(first, _numbers(column.tolist(), first), unit, path, tuple(more))
    elif hasattr(source, "coords"):
        variables = source.data_vars if hasattr(source, "data_vars") else {source.name or "signal": source}
        for key, variable in {**source.coords, **variables}.items():
            yield Named(str(key), variable.values, str(variable.attrs.get("units", "")), path)
    elif isinstance(source, Mapping):
        for key, item in source.items():
            yield from arrays_in(item, str(key), path)
    elif isinstance(source, pint.Quantity):
        yield Named(name, np.asarray(source.magnitude), f"{source.units:~C}", group)
    elif isinstance(source, list | tuple) and any(isinstance(item, Mapping | pint.Quantity) for item in source):
        for number, item in enumerate(source):
            yield from arrays_in(item, f"{name}[{number}]" if name else "", group)
    else:
        try:
            values = np.asarray(source)
        except ValueError:
            raise InputError("", f"expected columns of equal length, got {shown(source)}.") from None
        if values.dtype.kind == "O" and values.ndim == 1 and all(np.ndim(item) for item in values):  # a cell array
            yield from arrays_in({f"{name}[{number}]": item for number, item in enumerate(values)}, "", group)
        else:
            yield Named(name, values, "", group)


def tables_of(arrays: Sequence[Named]) -> list[Table]:
    """Arrays of one length make a table. If several groups have an axis of their own, each makes one."""
    arrays = [part for array in arrays for part in _real_parts(array)]
    numeric = [array for array in arrays if array.values.dtype.kind in "iuf" and array.values.ndim in (1, 2)]
    vectors = [array for array in numeric if array.values.ndim == 1]
    by_length = defaultdict(list)
    for array in numeric:
        array = _upright(array, vectors)
        by_length[len(array.values)].append(array)

    tables = []
    used: list[str] = []
    for alike in by_length.values():
        has_axis = [
            array for array in alike if is_axis(array.values.reshape(len(array.values), -1)[:, 0].astype(float))
        ]
        if all(array.values.ndim == 2 for array in alike) and len(has_axis) > 1:
            parts = {_path(array): [array] for array in alike}
        elif len({array.group for array in has_axis}) == len({array.group for array in alike}) > 1:
            parts = {group: [own for own in alike if own.group == group] for group in (array.group for array in alike)}
        else:
            parts = {", ".join(map(_path, alike[:3])): alike}
        for title, own in parts.items():
            values = np.column_stack([array.values for array in own]).astype(float)
            if 1 < values.shape[1] <= MOST_COLUMNS and len(values) > 1 and np.isfinite(values).any():
                columns = tuple(column for array in own for column in _columns(array, vectors))
                tables.append(Table(columns, np.where(np.isinf(values), np.nan, values), title=title))
                used += map(_path, own)
    left_out = [_path(array) for array in arrays if _path(array) not in used and array.values.size > 1]
    note = f"arrays left out: {len(left_out)} ({', '.join(left_out[:5])})"
    return [table.noting(note) for table in tables] if left_out else tables


def _path(array: Named) -> str:
    return "/".join(filter(None, (array.group, array.name)))


def _lacks_an_axis(frame: Any) -> bool:
    """Whether the index of a DataFrame must be its axis, and not just the numbers of the rows that were kept."""
    columns = frame.select_dtypes("number").to_numpy(float, na_value=np.nan).T
    return frame.index.dtype.kind == "f" or len(columns) < 2 or not any(map(is_axis, columns))


def _numbers(cells: list[Any], name: str) -> Array:
    """A column of a DataFrame. One that holds words among its numbers has a damaged row."""
    texts = [repr(float(cell)) if isinstance(cell, Real) else str(cell).strip().strip("<>") for cell in cells]
    bad = [row for row, text in enumerate(texts) if not is_number(text) and not is_empty(text)]
    if 0 < len(bad) < sum(map(is_number, texts)):
        raise InputError("", f"column {name!r}, row {bad[0]}: expected a number, got {shown(cells[bad[0]])}.")
    return np.array([to_float(text, ".") if is_number(text) else np.nan for text in texts])


def _real_parts(array: Named) -> Iterator[Named]:
    """Records and complex numbers give an array for each of their parts."""
    values = np.squeeze(array.values)
    if values.dtype.names:
        for field in values.dtype.names:
            yield from _real_parts(Named(field, values[field], "", _path(array)))
    elif values.dtype.kind == "c":
        yield attrs.evolve(array, name=f"real {array.name}", values=values.real)
        yield attrs.evolve(array, name=f"imag {array.name}", values=values.imag)
    else:
        yield attrs.evolve(array, values=values)


def _upright(array: Named, vectors: list[Named]) -> Named:
    """A matrix whose rows go along the axis: one for each delay, or else along the longer side."""
    shape = array.values.shape
    if len(shape) == 1:
        return array
    names = {words(split_unit(own.name)[0]): len(own.values) for own in vectors if len(own.values) in shape}
    lengths = [length for name, length in names.items() if DELAY.search(name) or TIME.search(name)]
    if shape[0] == shape[1] and names:
        problem = f"{_path(array)!r} is square, so nothing shows whether its rows or its columns are the scans."
        raise InputError("", f"{problem} Pick one in a script, and pass it on as (axis, signal).")
    rows = max(lengths or shape)
    return array if rows == shape[0] else attrs.evolve(array, values=array.values.T)


def _columns(array: Named, vectors: list[Named]) -> list[Column]:
    if array.values.ndim == 1:
        return [Column.of(array.name, array.unit, [*array.labels, _path(array) if array.group else ""])]
    count = array.values.shape[1]
    if len(array.labels) == count:
        return [Column.of(label, array.unit) for label in array.labels]
    if not any(len(own.values) == len(array.values) for own in vectors):  # a table in itself
        return [Column()] * count
    across = [own for own in vectors if len(own.values) == count]  # such as the fields of a map
    comments = [
        [f"{own.values[place]:g} {Column.of(own.name, own.unit).unit}" for own in across] for place in range(count)
    ]
    return [Column.of(array.name, array.unit, map(str.strip, own)) for own in comments]
