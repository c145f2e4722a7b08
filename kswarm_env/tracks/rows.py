"""Parses the rows with pandas, a batch at a time, so that memory follows what is kept and not the file's size."""

import io
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kswarm_env.errors import KSwarmError
from kswarm_env.inputs.files import without_guard
from kswarm_env.machinery.arrays import Array
from kswarm_env.tracks.layout import Layout
from kswarm_env.tracks.options import option
from kswarm_env.tracks.spelling import ISO_DATE, Spelling, dates_to_nanoseconds, refuse_cell, to_numbers
from kswarm_env.tracks.text import SPACES, Line, count_cells, filled_width, shown, split_cells

BATCH_CHARACTERS = 2**22

_FALSE = ("0", "0.0", "False")  # as pandas prints what it has parsed
_WHOLE_AS_FLOAT = re.compile(r"[+-]?\d{1,15}[.,]\d*(?:[eE][+-]?\d{1,2})?")


class Samples(NamedTuple):
    """The positions that a file holds, in its own units."""

    lines: Array  # (n,) line numbers
    stamps: Array  # (n,) int64 where all are whole, which keeps nanoseconds exact; otherwise float64
    owners: Array  # (n,) indices into the ids
    positions: Array  # (n, 2) or (n, 3)

    def only(self, rows: Array | slice) -> "Samples":
        """Return some of them, or all in another order."""
        return Samples(*(field[rows] for field in self))


class RowReader:
    """Collects a file's samples, and what was seen along the way."""

    def __init__(self, layout: Layout, spelling: Spelling) -> None:
        self.layout = layout
        self.spelling = spelling
        self.ids: dict[str, int] = {}
        self.dated = False  # the stamps were dates, and are now nanoseconds
        self.notes: list[str] = []
        self._rows = 0
        self._flags: list[Array] = []  # (samples, flags) of each part

    def read(self, lines: Iterable[Line]) -> Samples:
        """Return every sample that has a whole position."""
        parts = [part for batch in self._batches(lines) for part in self._samples(self._parse(batch))]
        if not parts:
            columns = ", ".join(str(column + 1) for column in self.layout.bodies[0].columns)
            raise KSwarmError(f"from line {self.layout.first_line} on, no row has a position in columns {columns}")
        samples = Samples(*map(np.concatenate, zip(*parts, strict=True)))
        del parts
        if self.layout.time is None and samples.lines.max() - self.layout.first_line < self.layout.exporter.frame_count:
            samples = samples._replace(stamps=samples.lines - self.layout.first_line)  # an empty line is a frame too
        flagged = len(samples.lines)
        samples = self._without_invalid(samples)
        flagged -= len(samples.lines)
        samples = self._without_missing_heights(samples)
        expected = self._rows * len(self.layout.bodies)
        if missing := expected - flagged - len(samples.lines):
            self.notes.append(f"left out {missing:,} of {expected:,} samples: no position")
        return samples

    def _batches(self, lines: Iterable[Line]) -> Iterator[list[Line]]:
        batch: list[Line] = []
        size = 0
        for line in self._whole_rows(lines):
            batch.append(line)
            size += len(line.text) + self.layout.max_cells
            if size > BATCH_CHARACTERS:
                yield batch
                batch, size = [], 0
        if batch:
            yield batch

    def _whole_rows(self, lines: Iterable[Line]) -> Iterator[Line]:
        """Yield the rows of data. Given columns to pick, pandas would not notice a cell too many or too few."""
        layout = self.layout
        short: Line | None = None
        for line in lines:
            if line.number < layout.first_line or (line.is_comment and not self._is_row(line)):
                continue
            if short:
                raise self._wrong_width(short)
            count = count_cells(line.text, layout.delimiter)
            if count > layout.max_cells and filled_width(split_cells(line.text, layout.delimiter)) > layout.max_cells:
                raise self._wrong_width(line)
            if count < layout.min_cells and not self._is_dropout(line):
                short = line
            else:
                yield line
        if short:  # a recorder that is stopped leaves half a line
            self.notes.append(f"left out line {short.number}, the last: it is cut short")

    def _is_row(self, line: Line) -> bool:
        """Whether a line that starts like a comment has an id such as "#3" in its first cell."""
        cells = split_cells(line.text, self.layout.delimiter)
        return self.layout.id == 0 and len(cells) >= self.layout.min_cells and bool(re.fullmatch(r"#\d+", cells[0]))

    def _is_dropout(self, line: Line) -> bool:
        return count_cells(line.text, self.layout.delimiter) <= min(self.layout.position_columns)

    def _wrong_width(self, line: Line) -> KSwarmError:
        count = count_cells(line.text, self.layout.delimiter)
        hint = "; if commas are also decimal marks, save the file with semicolons between cells"
        return KSwarmError(
            f"line {line.number}: {count} cells where {self.layout.max_cells} belong, in {shown(line.text)}"
            + (hint if self.layout.delimiter == "," and count > self.layout.max_cells else "")
        )

    def _parse(self, batch: list[Line]) -> pd.DataFrame:
        """Return the columns that are needed, indexed by line number."""
        layout = self.layout
        columns = layout.number_columns + list(layout.flags) + ([] if layout.id is None else [layout.id])
        width = max(layout.max_cells, max(columns) + 1)
        header = layout.delimiter.join(map(str, range(width)))  # so that short rows cannot set the width
        text = "\n".join([header, *(line.text for line in batch)])
        table = self._read_csv(text, batch, columns, {} if layout.id is None else {str(layout.id): str})
        # One empty cell would turn whole stamps into floats, and lose their nanoseconds.
        if layout.time is not None and table[layout.time].hasnans:
            table[layout.time] = self._read_csv(text, batch, [layout.time], str)[layout.time]
        return table

    def _read_csv(self, text: str, batch: list[Line], columns: list[int], dtype: Any) -> pd.DataFrame:
        try:
            table = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if self.layout.delimiter == SPACES else self.layout.delimiter,
                usecols=columns,
                index_col=False,
                dtype=dtype,
                decimal=self.spelling.decimal,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
            return table.rename(columns=int).set_axis([line.number for line in batch])
        except (ValueError, OverflowError):
            suspect = next((line for line in batch if line.text.count('"') % 2), batch[0])
            raise KSwarmError(f"line {suspect.number} or below: a quotation mark or a number is broken") from None

    def _samples(self, table: pd.DataFrame) -> Iterator[Samples]:
        rows = self._rows + np.arange(len(table))
        self._rows += len(table)
        bodies = [
            np.column_stack([to_numbers(table[column], self.spelling) for column in body.columns]).astype(np.float64)
            for body in self.layout.bodies
        ]
        seen = [~np.isnan(positions[:, 0] + positions[:, 1]) for positions in bodies]
        if self.layout.exporter.zero_is_dropout:
            seen = [present & positions.any(axis=1) for present, positions in zip(seen, bodies, strict=True)]
        used = np.asarray(np.any(seen, axis=0))
        if not used.any():
            return
        lines = table.index.to_numpy()
        stamps = rows[used] if self.layout.time is None else self._stamps(table[used])
        for body, positions, present in zip(self.layout.bodies, bodies, seen, strict=True):
            if self.layout.id is None:
                owners = np.full(present.sum(), self._owner(body.name), dtype=np.int32)
            else:
                owners = self._owners(table[self.layout.id][present])
            if self.layout.flags:
                flags = table.loc[present, list(self.layout.flags)].astype(str)
                self._flags.append(~flags.isin(_FALSE).to_numpy())
            yield Samples(lines[present], stamps[present[used]], owners, positions[present])

    def _stamps(self, table: pd.DataFrame) -> Array:
        cells = table[self.layout.time]
        self.dated = self.dated or bool(ISO_DATE.match(str(cells.iloc[0]).strip()))
        if self.dated:
            return dates_to_nanoseconds(cells)
        stamps = self._filled(cells)
        if self.layout.fraction is None:
            return stamps
        fraction, subframes = self._filled(table[self.layout.fraction]), self.layout.exporter.subframes
        return stamps * subframes + fraction if subframes > 1 else stamps + fraction / 1e9

    def _filled(self, cells: pd.Series) -> Array:
        values = to_numbers(cells, self.spelling)
        if np.isnan(values).any():
            raise refuse_cell(cells, np.isnan(values), "holds no stamp, but the row has a position")
        return values

    def _owners(self, cells: pd.Series) -> Array:
        codes, spellings = pd.factorize(cells.fillna(""))
        nameless = np.array([text.strip() == "" for text in spellings])
        if nameless.any():
            raise refuse_cell(cells, nameless[codes], f"holds no id; fill it, or set {option('id_column')}")
        return np.array([self._owner(_tidy_id(text)) for text in spellings], dtype=np.int32)[codes]

    def _owner(self, name: str) -> int:
        if "\ufffd" in name:
            raise KSwarmError(f"the id {shown(name)} is not UTF-8 text; set {option('encoding')}, such as cp1252")
        return self.ids.setdefault(name, len(self.ids))

    def _without_invalid(self, samples: Samples) -> Samples:
        """Drop the samples that the file flags as not valid."""
        if not self._flags or (flags := np.concatenate(self._flags)).all():
            return samples
        names = " or ".join(self.layout.exporter.flags)
        if not flags.any():  # a simulator's ground truth may leave them unset
            self.notes.append(f"assumed that every position is valid, since {names} is never set")
            return samples
        valid = np.asarray(flags.all(axis=1))
        if not valid.any():
            raise KSwarmError(
                f"no position is valid: {names} is 0 in every row; to read it all the same, set {option('layout')} to "
                f"table, and {option('time_unit', 'up_axis')}"
            )
        self.notes.append(f"left out {(~valid).sum():,} samples: {names} is 0")
        return samples.only(valid)

    def _without_missing_heights(self, samples: Samples) -> Samples:
        """Drop the samples without z, or z itself if no sample has one."""
        whole = ~np.isnan(samples.positions[:, -1])
        if not whole.any():
            return samples._replace(positions=samples.positions[:, :2])
        return samples if whole.all() else samples.only(whole)


def _tidy_id(text: str) -> str:
    """Write an id that was saved as a float, such as 1.0 or 1.000e+00, as the whole number that it is."""
    text = unicodedata.normalize("NFC", without_guard(text.strip()))
    if _WHOLE_AS_FLOAT.fullmatch(text) and (value := float(text.replace(",", "."))).is_integer():
        return str(int(value))
    return text
