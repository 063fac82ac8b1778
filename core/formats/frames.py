"""Tables whose columns have types, as grids of text: DataFrames and Parquet files."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stockgym.arrays import Array
from stockgym.errors import InputError
from stockgym.formats import grid
from stockgym.formats.grid import Grid, Progress, cell_text, line_parts, stored_fractions, trimmed


def frame_grid(frame: Any, name: str) -> Grid:
    """The grid of a DataFrame, whose header is row 1. Its index is a column too, unless it only numbers the rows."""
    step = _rows_at_a_time(frame.shape[1])
    pieces = (frame.iloc[first : first + step] for first in range(0, max(len(frame), 1), step))
    return Grid.from_parts(_parts(pieces, name), name)


def parquet_grid(file: BinaryIO, size: int, path: Path, progress: Progress | None = None) -> Grid:
    """The grid of an open Parquet file of `size` bytes, whose header is row 1."""
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile

    share_read = 0.0

    def pieces() -> Iterator[Any]:
        nonlocal share_read
        try:
            table = ParquetFile(file, buffer_size=2**20, pre_buffer=False)
            if not table.metadata.num_rows:
                yield table.schema_arrow.empty_table().to_pandas()
            for batch in table.iter_batches(_rows_at_a_time(len(table.schema_arrow)), use_threads=False):
                share_read += len(batch) / table.metadata.num_rows
                yield batch.to_pandas(integer_object_nulls=True, date_as_object=False, use_threads=False)
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"{path} is not a Parquet file that can be read ({error}); export it again") from None

    found = Grid.from_parts(_parts(pieces(), str(path)), str(path))
    return found.reporting(lambda: int(share_read * size), size, progress)


def _rows_at_a_time(columns: int) -> int:
    return max(grid.PART_CELLS // max(columns, 1), 1)


def _parts(pieces: Iterable[Any], name: str) -> Iterator[Grid]:
    """The header, and then a grid for each of some DataFrames with the same columns."""
    first_row = 2
    for piece in map(_with_index, pieces):
        if first_row == 2:
            yield from line_parts([[*map(cell_text, piece.columns)]], name)
        cells = np.empty(piece.shape, object)
        stored: set[str] = set()
        for place, (_, column) in enumerate(piece.items()):
            codes, texts = _coded_texts(column)
            cells[:, place] = trimmed([*texts, ""])[codes]
            stored |= stored_fractions(texts)
        yield Grid.from_cells(cells, first_row, name, frozenset(stored))
        first_row += len(piece)


def _with_index(frame: Any) -> Any:
    index_is_data = any(frame.index.names) or frame.index.dtype.kind not in "iu"
    if frame.index.name not in frame.columns and index_is_data:
        return frame.reset_index(allow_duplicates=True)
    return frame


def _coded_texts(column: Any) -> tuple[Array, list[str]]:
    """Each cell's index among some texts, or -1 if it is missing; and those texts."""
    if column.dtype == object:  # its values may be of any kinds, of which 1 and True are equal and lists have no hash
        return np.where(column.isna(), -1, np.arange(len(column))), [*map(cell_text, column.tolist())]
    codes, values = column.factorize()
    if hasattr(values, "tz_localize"):
        moments = np.datetime_as_string(values.tz_localize(None).to_numpy(), "s").tolist()
        return codes, [moment.removesuffix("T00:00:00").replace("T", " ") for moment in moments]
    if values.dtype.kind in "iu":
        return codes, [*map(str, values.tolist())]
    return codes, [*map(cell_text, values.to_numpy() if values.dtype.kind == "f" else values.tolist())]
