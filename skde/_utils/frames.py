"""Reading the tables of polars and pyarrow, without importing either. pandas' act as dicts."""

import math
from typing import Any


def from_frame(table: Any) -> Any:
    """Return such a table as a dict of lists, with NaN in empty cells, and anything else as is."""
    columns = _columns_of(table)
    if columns is None:
        return table
    for name, column in columns.items():
        # Among Python's objects, as in pandas, None is a value: it may be one of the choices.
        if str(getattr(table[name], "dtype", None)) != "Object":
            columns[name] = [math.nan if cell is None else cell for cell in column]
    return columns


def rows_of_frame(table: Any) -> Any:
    """Return the rows of any library's table as dicts, and anything else as it is."""
    columns = _columns_of(table)
    if columns is not None:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if hasattr(table, "columns"):
        return table.to_dict("records")
    return table


def _columns_of(table: Any) -> dict[str, list[Any]] | None:
    if hasattr(table, "to_pydict"):  # pyarrow
        return table.to_pydict()
    library = type(table).__module__.partition(".")[0]
    if library == "polars" and hasattr(type(table), "collect"):
        raise TypeError("A LazyFrame has no rows yet. Call its collect() first.")
    if hasattr(type(table), "get_columns"):  # polars
        return {column.name: column.to_list() for column in table.get_columns()}
    return None
