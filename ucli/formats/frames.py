"""Turns a DataFrame into the bytes of a table, so that it is checked and stored as a file is."""

import csv
import io
from datetime import date, time
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ucli.errors import InputError
from ucli.formats.source import Source
from ucli.formats.tables.table import key


def frame_source(frame: pd.DataFrame | pd.Series, what: str, key_column: str = "") -> Source:
    """Write the frame as CSV. An unnamed index of words stands for `key_column`, if that is absent."""
    name = f"<{what}>"
    if isinstance(frame, pd.Series) and frame.name is None:
        raise InputError(f"{name}: a Series needs the name of its column, as in .rename('load_mw')")
    frame = pd.DataFrame(frame)
    if frame.columns.nlevels > 1:
        raise InputError(f"{name}: its columns have {frame.columns.nlevels} levels; give each column one name")
    titles = [str(_cell(title)) for title in frame.columns]
    columns = _index_columns(frame, titles, key_column)
    columns += [(title, _cells(frame.iloc[:, place])) for place, title in enumerate(titles)]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")  # so numbers stay known as such
    writer.writerow([title for title, _ in columns])
    writer.writerows(zip(*(cells for _, cells in columns)))
    return Source(name, text.getvalue().encode(errors="replace"))


def _index_columns(frame: pd.DataFrame, titles: list[str], key_column: str) -> list[tuple[str, list[Any]]]:
    """Return the levels of the index that say more than where a row stands, and that no column repeats."""
    columns, keys = [], set(map(key, titles))
    for level, name in enumerate(frame.index.names):
        labels = frame.index.get_level_values(level)
        if isinstance(labels, pd.PeriodIndex):
            labels = labels.to_timestamp()
        if name is not None and key(str(name)) not in keys:
            columns.append((str(name), _cells(labels)))
        elif name is None and not pd.api.types.is_integer_dtype(labels):
            is_key = not isinstance(labels, pd.DatetimeIndex) and key_column not in keys and frame.index.nlevels == 1
            columns.append((key_column * is_key, _cells(labels)))
    return sorted(columns, key=lambda column: bool(column[0]))


def _cells(values: pd.Series | pd.Index) -> list[Any]:
    if values.dtype == np.float64:  # the bulk of a long table
        return ["" if value != value else value for value in values.tolist()]
    return list(map(_cell, values.to_numpy() if values.dtype == np.float32 else values))


def _cell(value: Any) -> str | float:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_ | int | np.integer):
        return int(value)
    if isinstance(value, Real):
        return float(str(value)) if isinstance(value, np.float32) else float(value)
    if isinstance(value, date | time):
        return str(value)
    return str(value).replace("\0", "")
