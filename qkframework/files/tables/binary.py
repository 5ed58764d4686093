"""Opens workbooks, MATLAB files and HDF5 files, each with its usual library."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qkframework.base.errors import InputError
from qkframework.files.tables.arrays import Named, arrays_in

MOST_VALUES = 5_000_000  # in one sheet or array
_HDF5 = b"\x89HDF"


def kind_of(path: Path) -> str:
    """The format that the first bytes show: "workbook", "hdf5", "matlab", or "text" for anything else."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except (OSError, ValueError):
        return "text"  # whose reader says what is wrong
    if start.startswith(b"PK\x03\x04") and path.suffix.casefold() not in (".ods", ".npz", ".zip"):
        return "workbook"
    if any(start[offset : offset + 4] == _HDF5 for offset in (0, 512, 1024, 2048)):  # MATLAB's v7.3 too
        return "hdf5"
    if start.startswith(b"MATLAB 5.0") or (path.suffix.casefold() == ".mat" and b"\0" in start[:4]):
        return "matlab"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"CPY", b"TDSm", b"CDF\x01")):
        remedy = "Export it as one of these, or load it in a script and pass the arrays."
        raise InputError("", f"expected text, .xlsx, .mat or HDF5, got another binary format. {remedy}")
    return "text"


def sheets_in(path: Path) -> dict[str, list[tuple[int, str]]]:
    """The rows of each sheet with their numbers, as text with tabs. A formula gives its last result."""
    import openpyxl

    sheets: dict[str, list[tuple[int, str]]] = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles, which do not matter here
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state wrong ones
            rows, size = sheets.setdefault(sheet.title, []), 0
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                if (size := size + len(row) + 1) > MOST_VALUES:
                    raise InputError(
                        "", f"sheet {sheet.title!r} has over {MOST_VALUES:,} cells, the limit for a table."
                    )
                rows.append((number, "\t".join("" if cell is None else _one_line(cell) for cell in row)))
    return sheets


def arrays_in_matlab(path: Path) -> list[Named]:
    from scipy.io import loadmat

    variables = loadmat(path, simplify_cells=True, appendmat=False)
    return list(arrays_in({name: value for name, value in variables.items() if not name.startswith("__")}))


def arrays_in_hdf5(path: Path) -> list[Named]:
    import h5py

    with h5py.File(path, "r") as file:
        items: dict[str, Any] = {}
        file.visititems(lambda name, item: items.update({name: item}))  # it follows no links
        return [array for name, item in items.items() if isinstance(item, h5py.Dataset) for array in _read(name, item)]


def _read(path: str, dataset: Any) -> Iterator[Named]:
    if path.startswith("#") or _attribute(dataset, "MATLAB_class") in (["char"], ["logical"]) or not dataset.shape:
        return  # MATLAB's own records, its text, and single values
    group, _, name = path.rpartition("/")
    is_readable = dataset.size <= MOST_VALUES and not dataset.external and not dataset.is_virtual
    values = dataset[()] if is_readable else np.array([None, None])  # which is counted as left out
    units = _attribute(dataset, "units?")
    labels = _attribute(dataset, "(column[ _]?)?(names|labels)|columns|header")
    labels = re.split(r"\s*[,;\t]\s*", labels[0]) if len(labels) == 1 else labels
    if len(labels) == len(units) > 1:
        labels = [f"{label} ({unit})" if unit else label for label, unit in zip(labels, units, strict=True)]
    yield Named(name, values, units[0] if len(units) == 1 else "", group, tuple(labels))


def _attribute(dataset: Any, name: str) -> list[str]:
    found: Any = next((dataset.attrs[key] for key in dataset.attrs if re.fullmatch(name, key, re.I)), [])
    return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in np.ravel(found)]


def _one_line(cell: object) -> str:
    return " ".join(str(cell).split())
