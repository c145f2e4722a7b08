"""Converts cells to numbers, however they are spelled, or names the cell that is none."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from kswarm_env.errors import KSwarmError
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.layout import Layout, column_cells, data_rows
from kswarm_env.tracks.options import TrackOptions, option
from kswarm_env.tracks.text import MISSING, Line, is_number, shown

MAX_MAGNITUDE = 1e20  # above any stamp in nanoseconds, and far below where arithmetic overflows
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d")

_MAYBE_THOUSANDS = re.compile(r"[+\-−]?[1-9]\d{0,2}(?:[.,]\d{3})+")


class Spelling(NamedTuple):
    """How a file writes numbers."""

    decimal: str
    stated: bool  # by the user, so that the other mark can only group thousands


def find_spelling(head: list[Line], layout: Layout, options: TrackOptions) -> Spelling:
    """Return the decimal mark that the first rows use. "1,234" alone is no evidence."""
    if options.decimal:
        return Spelling(options.decimal, stated=True)
    rows = data_rows(head, layout.delimiter, layout.first_line)
    cells = [cell for column in layout.number_columns for cell in column_cells(rows, column)]
    marked = [cell for cell in cells if is_number(cell) and _last_mark(cell)]
    if sure := [_last_mark(cell) for cell in marked if not _MAYBE_THOUSANDS.fullmatch(cell)]:
        return Spelling(max(".,", key=sure.count), stated=False)
    customary = "," if layout.delimiter == ";" else "."
    if doubtful := [cell for cell in marked if _last_mark(cell) != customary]:
        line = next(line.number for line in head if line.number >= layout.first_line and doubtful[0] in line.text)
        raise KSwarmError(f"line {line}: {shown(doubtful[0])} may have decimals or thousands; set {option('decimal')}")
    return Spelling(customary, stated=False)


def _last_mark(cell: str) -> str:
    return next((letter for letter in reversed(cell) if letter in ".,"), "")


def _is_missing(cells: pd.Series) -> Array:
    """Return which cells are empty, or say that there is no value."""
    return cells.fillna("").str.strip().str.lower().isin(MISSING).to_numpy()


def to_numbers(cells: pd.Series, spelling: Spelling) -> Array:
    """Return float64 with NaN where a value is missing, or int64 if all are whole. The index holds line numbers."""
    if cells.dtype.kind in "if":
        values, missing = cells.to_numpy(), cells.isna().to_numpy()
    else:
        cells = cells.fillna("").astype(str)
        missing = _is_missing(cells)
        values = pd.to_numeric(_plain(cells, spelling), errors="coerce").to_numpy()
    if values.dtype != np.int64:
        values = values.astype(np.float64)
    wrong = ~missing & ~(np.abs(values) < MAX_MAGNITUDE)
    if wrong.any():
        cell = str(cells.iloc[wrong.argmax()]).strip()
        marked = is_number(cell) and ("," in cell or "." in cell) and np.isnan(values[wrong.argmax()])
        hint = f" with the decimal mark {spelling.decimal!r}; set {option('decimal')}" if marked else ""
        raise refuse_cell(cells, wrong, f"is no usable number{hint}")
    return values


def _plain(cells: pd.Series, spelling: Spelling) -> pd.Series:
    """Respell numbers as Python writes them, and spoil those whose marks are in doubt."""
    decimal, other = spelling.decimal, "," if spelling.decimal == "." else "."
    cells = cells.str.strip().str.replace("−", "-")
    fraction = rf"(?:\{decimal}\d*){'?' if spelling.stated else ''}"
    separator = f"[{other}'’ \u202f]"
    grouped = cells.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+{fraction}")
    cells = cells.where(~grouped, cells[grouped].str.replace(separator, "", regex=True))
    return cells.str.replace(other, "!").str.replace(decimal, ".")


def dates_to_nanoseconds(cells: pd.Series) -> Array:
    """Return ISO 8601 dates as int64 nanoseconds of Unix time."""
    text = cells.astype(str).str.strip().str.replace(",", ".")
    dates = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    wrong = ~dates.dt.year.between(1900, 2150).to_numpy()
    if wrong.any():
        raise refuse_cell(cells, wrong, "is no date such as 2025-01-31T12:00:00.25")
    return dates.dt.tz_localize(None).to_numpy().astype("datetime64[ns]").astype(np.int64)


def refuse_cell(cells: pd.Series, wrong: Array, fault: str) -> KSwarmError:
    """Return the error for the first wrong cell of a column."""
    cell = cells.iloc[wrong.argmax()]
    place = f"line {cells.index[wrong.argmax()]}, column {cells.name + 1}"
    return KSwarmError(f"{place}: {'the cell' if pd.isna(cell) else shown(str(cell).strip())} {fault}")
