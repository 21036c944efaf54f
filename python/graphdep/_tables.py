"""What a user may say of a table: that it holds nodes or edges, and by which columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from . import _frames, _native
from ._errors import Error

_OPTIONS = ["connects", "ends", "foreign_keys", "key", "label", "label_column", "repeated_edges"]


@dataclass(frozen=True, eq=False)
class Nodes:
    """A table that holds nodes, for where the names of its columns do not say so.

    Attributes:
        table: A data frame, or any other table that `Graph` takes.
        key: The column that tells the nodes apart, or several.
        label: The label of every row. By default it comes from the table's name, as from a file's.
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
        label: The label of every row. By default it comes from the table's name, as from a file's.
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
    """The rows of each table, whatever is said of it."""
    bare = {name: given.table if isinstance(given, Nodes | Edges) else given for name, given in tables.items()}
    return _frames.read_all(bare)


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


def refuse_unfit_options(tables: Mapping[str, Any], options: list[tuple[str, str]]) -> None:
    """Refuses the options that would do nothing, or would overrule what `Nodes` and `Edges` say."""
    is_any_said = any(isinstance(table, Nodes | Edges) for table in tables.values())
    for option, _ in options:
        if option.rpartition(".")[2].lower() not in _OPTIONS:
            raise Error(f"frames take no option `{option}`", f"they keep their types, and take {', '.join(_OPTIONS)}")
        if is_any_said and option.lower() in ("key", "ends"):
            raise Error(f"beside `Nodes` or `Edges`, the option `{option}` must name its table: `TABLE.{option}`")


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
