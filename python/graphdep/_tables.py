"""Tables from other libraries, and what a user may say of them."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from . import _native
from ._errors import Error, warn


@dataclass(frozen=True, eq=False)
class Nodes:
    """A table that holds nodes, for where the names of its columns do not say so.

    Attributes:
        table: A data frame, or any other table that `Graph` takes.
        key: The column that tells the nodes apart, or several.
        label: The label of every row. By default it is the table's name.
        label_column: The column that holds each row's label, or a list of labels.
    """

    table: Any
    key: str | Sequence[str]
    _: KW_ONLY
    label: str | None = None
    label_column: str | None = None


@dataclass(frozen=True, eq=False)
class Edges:
    """A table that holds edges, for where the names of its columns do not say so.

    Attributes:
        table: A data frame, or any other table that `Graph` takes.
        source: The column with the key of the node at which an edge starts, or several.
        target: The same for the node at which it ends.
        connects: The names of the node tables of the source and of the target. By default they are found by the keys.
        key: The column that tells the edges apart, or several. Without one, equal rows are one edge.
        label: The label of every row. By default it is the table's name.
        label_column: The column that holds each row's label.
    """

    table: Any
    source: str | Sequence[str]
    target: str | Sequence[str]
    _: KW_ONLY
    connects: tuple[str, str] | None = None
    key: str | Sequence[str] | None = None
    label: str | None = None
    label_column: str | None = None


def read_all(tables: Mapping[str, Any]) -> list[tuple[str, _native.Table]]:
    """Takes the rows of each table. One that stands under two names is read once, since it may be a stream."""
    by_identity: dict[int, _native.Table] = {}
    named = []
    for name, given in tables.items():
        if not isinstance(name, str) or not name:
            raise Error(f"{name!r} is no name for a table", "give a text, which is also the table's label")
        table = given.table if isinstance(given, Nodes | Edges) else given
        if id(table) not in by_identity:
            by_identity[id(table)] = _read(name, table)
        named.append((name, by_identity[id(table)]))
    return named


def _read(name: str, table: Any) -> _native.Table:
    try:
        source = _with_stream(table)
        rows = _native.Table(source.__arrow_c_stream__())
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


def _with_stream(table: Any) -> Any:
    if _is_instance(table, "pandas", "DataFrame"):
        return _with_named_index_as_columns(table)
    if _is_instance(table, "polars", "LazyFrame"):
        return table.collect()
    if _is_instance(table, "pyarrow.dataset", "Dataset") or _is_instance(table, "pyarrow.dataset", "Scanner"):
        return table.to_table()
    if hasattr(table, "__arrow_c_stream__"):
        return table
    raise Error(
        f"a `{type(table).__name__}` is no table",
        "give a frame of pandas, polars, pyarrow, DuckDB or DataFusion. For files, give `Graph` their folder",
    )


def _with_named_index_as_columns(frame: Any) -> Any:
    """Arrow would lose a named index that is a range, and add an unnamed one that is not."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(level=named)
    return frame.reset_index(drop=True)


def _columns(given: str | Sequence[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else list(given or [])


def _keys(table: object) -> list[list[str]]:
    """The columns of its key, and of its ends."""
    if isinstance(table, Edges):
        return [_columns(table.key), _columns(table.source), _columns(table.target)]
    return [_columns(table.key)] if isinstance(table, Nodes) else []


def has_compound_keys(tables: Mapping[str, Any]) -> bool:
    """Whether some key or end has several columns. Nothing can be found beside those."""
    return any(len(columns) > 1 for table in tables.values() for columns in _keys(table))


def as_options(tables: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What `Nodes` and `Edges` say, as the options of a folder's tables."""
    options = []
    for name, table in tables.items():
        if not isinstance(table, Nodes | Edges):
            continue
        _refuse_missing_columns(name, table)
        key, *ends = _keys(table)
        said = {"key": "".join(key), "label": table.label, "label_column": table.label_column}
        if isinstance(table, Edges):
            said["ends"] = ",".join(column for [column] in ends)
            said["connects"] = ",".join(_columns(table.connects))
        options += [(f"{name}.{option}", value) for option, value in said.items() if value]
    return options


def _refuse_missing_columns(name: str, table: Nodes | Edges) -> None:
    key, *ends = _keys(table)
    if not all(columns and all(columns) for columns in ends or [key]):
        raise Error(f"a key or an end of table `{name}` names no column")


def as_declared(tables: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The tables, of which everything must be said, with their rows."""
    of_nodes = [name for name, table in tables.items() if isinstance(table, Nodes)]
    declared = []
    for name, table in tables.items():
        if not isinstance(table, Nodes | Edges):
            raise Error(
                f"table `{name}` must be given as `Nodes` or `Edges`", "beside a key of several columns, none is found"
            )
        _refuse_missing_columns(name, table)
        key, *ends = _keys(table)
        connected = None
        if isinstance(table, Edges):
            connects = _columns(table.connects) or of_nodes * 2
            if len(connects) != 2:
                raise Error(f"table `{name}` must say which two tables it connects", "add `connects=(SOURCE, TARGET)`")
            connected = list(zip(ends, connects, strict=True))
        declared.append({"key": key, "ends": connected, "label": table.label, "label_column": table.label_column})
    rows = read_all(tables)
    return [{**said, "name": name, "table": table} for said, (name, table) in zip(declared, rows, strict=True)]
