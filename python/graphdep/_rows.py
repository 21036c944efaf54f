"""The rows of a query."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from . import _host, _native
from ._errors import Error

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

_SHOWN = 10


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise Error(f"this needs {name}, which cannot be imported", f"run `pip install {name}`") from error


class _Collected:
    """The rows for a library that would turn our errors into its own."""

    def __init__(self, rows: _native.Rows) -> None:
        self._capsule = rows.collected_capsule()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._capsule


class Rows:
    """A query that runs when it is read, and again each time.

    Any library that takes an Arrow stream reads it: `polars.DataFrame(rows)`, `pyarrow.table(rows)`,
    `duckdb.sql("FROM rows")`. A session of datafusion-python takes it as a table: `ctx.register_table("bad", rows)`.
    """

    def __init__(self, rows: _native.Rows) -> None:
        self._rows = rows

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return self._rows.columns()

    def count(self) -> int:
        """How many rows there are."""
        return self._rows.count()

    def limit(self, rows: int) -> Rows:
        """At most so many of the rows."""
        if rows < 0:
            raise Error(f"a limit of {rows} rows is negative")
        return Rows(self._rows.limit(rows))

    def to_arrow(self) -> pyarrow.Table:
        """All rows as a table of pyarrow."""
        return _library("pyarrow").table(_Collected(self._rows))

    def to_polars(self) -> polars.DataFrame:
        """All rows as a frame of polars."""
        frame: polars.DataFrame = _library("polars").DataFrame(_Collected(self._rows))
        return frame

    def to_pandas(self) -> pandas.DataFrame:
        """All rows as a frame of pandas, which needs pyarrow too. Integers beside nulls stay integers."""
        nullable_integers = _library("pandas").ArrowDtype
        is_integer = _library("pyarrow").types.is_integer
        table = self.to_arrow()
        frame = table.to_pandas()
        for at, column in enumerate(table.columns):
            # As floats, large keys would lose their last digits.
            if column.null_count and is_integer(column.type):
                frame.isetitem(at, column.to_pandas(types_mapper=nullable_integers))
        return frame

    def __arrow_c_schema__(self) -> object:
        return self._rows.schema_capsule()

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return self._rows.stream_capsule()

    def __datafusion_table_provider__(self, session: object = None) -> object:
        _host.require_fitting_datafusion("install that version, or copy the rows with `ctx.from_arrow(rows)`")
        return self._rows.provider_capsule()

    def __bool__(self) -> bool:
        """Whether there is any row."""
        return self.limit(1).count() > 0

    def __repr__(self) -> str:
        """The first rows."""
        if not self.columns:
            return "(no rows)"
        table = self._rows.limit(_SHOWN).text()
        return table + "\n(more rows follow)" if self.limit(_SHOWN + 1).count() > _SHOWN else table

    def __reduce__(self) -> tuple[Any, ...]:
        raise Error("rows that are yet to be read cannot be pickled", "pickle `to_arrow()` or `to_pandas()` of them")
