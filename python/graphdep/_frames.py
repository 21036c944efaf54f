"""Takes the rows of other libraries' tables. It needs none of those libraries otherwise."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Mapping
from typing import Any

from . import _native
from ._errors import Error, warn


def read_all(tables: Mapping[str, Any]) -> list[tuple[str, _native.Table]]:
    """Takes the rows of each table. One that stands under two names is read once, since it may be a stream."""
    by_identity: dict[int, _native.Table] = {}
    named: list[tuple[str, _native.Table]] = []
    for name, table in tables.items():
        if not isinstance(name, str) or not name:
            raise Error(f"{name!r} is no name for a table", "give a text, which is also the table's label")
        if any(name.lower() == earlier.lower() for earlier, _ in named):
            raise Error(f"two tables are called `{name}`, but for case", "rename one")
        if id(table) not in by_identity:
            by_identity[id(table)] = _read(name, table)
        named.append((name, by_identity[id(table)]))
    return named


def _read(name: str, table: Any) -> _native.Table:
    try:
        rows = _take(table)
    except Error as error:
        raise Error(f"cannot read table `{name}`: {error.message}", error.hint) from None
    except Exception as error:
        raise Error(f"cannot read table `{name}`: {error}") from error
    if rows.is_empty() and hasattr(table, "read_next_batch"):
        warn(f"table `{name}` has no rows. It is a reader, which gives its rows only once")
    return rows


def _is_instance(value: object, module: str, name: str) -> bool:
    """Imports nothing: whoever has made such a value has imported its module."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _take(table: Any) -> _native.Table:
    if _is_instance(table, "polars", "LazyFrame"):
        return _take_polars(table.collect())
    if _is_instance(table, "polars", "DataFrame"):
        return _take_polars(table)
    if _is_instance(table, "pandas", "DataFrame"):
        table = _with_named_index_as_columns(table)
        _refuse_periods(table)
        table = importlib.import_module("pyarrow").table(table)
    elif _is_instance(table, "pyarrow.dataset", "Dataset") or _is_instance(table, "pyarrow.dataset", "Scanner"):
        table = table.to_table()
    if any(_is_instance(table, "pyarrow", kind) for kind in ["Table", "RecordBatch", "RecordBatchReader"]):
        table = _without_slices_of_nested_structs(sys.modules["pyarrow"], table)
    if not hasattr(table, "__arrow_c_stream__"):
        raise Error(
            f"a `{type(table).__name__}` is no table",
            "give a frame of pandas, polars, pyarrow, DuckDB or DataFusion. For files, give `Graph` their folder",
        )
    return _native.Table(table.__arrow_c_stream__(), untyped=[])


def _refuse_periods(frame: Any) -> None:
    for name, dtype in frame.dtypes.items():
        if _is_instance(dtype, "pandas", "PeriodDtype"):
            # They would come as counts of periods since 1970.
            raise Error(f"column `{name}` holds periods", "convert it with `.dt.to_timestamp()`")


def _without_slices_of_nested_structs(pyarrow: Any, table: Any) -> Any:
    """Arrow's Rust library cannot take a slice of a struct that holds a struct. A copy starts at its first row."""

    def depth(data_type: Any) -> int:
        inner = max((depth(data_type.field(at).type) for at in range(data_type.num_fields)), default=0)
        return inner + 1 if pyarrow.types.is_struct(data_type) else inner

    is_nested = [depth(field.type) > 1 for field in table.schema]
    if not any(is_nested):
        return table

    def copied(batch: Any) -> Any:
        columns = zip(batch.columns, is_nested, strict=True)
        arrays = [pyarrow.concat_arrays([column]) if must_copy else column for column, must_copy in columns]
        return pyarrow.RecordBatch.from_arrays(arrays, schema=table.schema)

    batches = pyarrow.RecordBatchReader.from_stream(table)
    return pyarrow.RecordBatchReader.from_batches(table.schema, map(copied, batches))


def _take_polars(frame: Any) -> _native.Table:
    polars = sys.modules["polars"]
    untyped = [name for name, dtype in frame.schema.items() if dtype == polars.Null]
    standard = {name: _standard_type(polars, name, dtype) for name, dtype in frame.schema.items()}
    changed = {name: dtype for name, dtype in standard.items() if dtype != frame.schema[name]}
    return _native.Table((frame.cast(changed) if changed else frame).__arrow_c_stream__(), untyped)


def _standard_type(polars: Any, column: str, dtype: Any) -> Any:
    """The type in which polars exports such values as Arrow's specification has them."""
    if dtype == polars.Object:
        # They would come as their addresses.
        raise Error(f"column `{column}` holds Python objects", "convert it to texts or numbers, or drop it")
    if dtype == polars.Null:
        return polars.String
    if str(dtype) in ("Int128", "UInt128"):
        return polars.Decimal(38, 0)
    if dtype == polars.List:
        return polars.List(_standard_type(polars, column, dtype.inner))
    if dtype == polars.Array:
        return polars.Array(_standard_type(polars, column, dtype.inner), dtype.size)
    if dtype == polars.Struct:
        return polars.Struct({field.name: _standard_type(polars, column, field.dtype) for field in dtype.fields})
    return dtype


def _with_named_index_as_columns(frame: Any) -> Any:
    """Arrow would lose a named index that is a range, and add an unnamed one that is not."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return frame.reset_index(drop=True)
