"""The result of a chase."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from . import _native
from ._printed import Printed
from ._rows import Rows

if TYPE_CHECKING:
    from ._graph import Graph


class Chased(Printed):
    """A repaired copy of a graph, and the account of it. It is true if the copy satisfies the rules.

    Attributes:
        status: `failed` if there was a conflict and `on_conflict` was `"fail"`. There is no graph then.
        reason: Which budget was reached, if one was.
        rounds: How many rounds were run.
        merged: How many nodes and edges were merged into others.
        filled: How many absent values were filled.
        overwritten: How many values a majority replaced.
        created_nodes: How many nodes were created.
        created_edges: How many edges were created.
        relabelled: How often an element was given other labels.
        placeholders: How many absent values were given a placeholder.
        conflicts: How many conflicts remain.
    """

    def __init__(self, chased: _native.Chased) -> None:
        super().__init__(chased.printed())
        self._chased = chased
        values = self.to_dict()
        self.status: Literal["satisfied", "conflicts", "failed", "budget_reached"] = values["status"]
        self.reason: str | None = values["reason"]
        self.rounds: int = values["rounds"]
        self.merged: int = values["merged"]
        self.filled: int = values["filled"]
        self.overwritten: int = values["overwritten"]
        self.created_nodes: int = values["created_nodes"]
        self.created_edges: int = values["created_edges"]
        self.relabelled: int = values["relabelled"]
        self.placeholders: int = values["placeholders"]
        self.conflicts: int = values["conflicts"]

    @cached_property
    def graph(self) -> Graph:
        """The repaired graph."""
        from ._graph import Graph  # That module imports this one.

        return Graph._of(self._chased.session())

    @property
    def tables(self) -> dict[str, Rows]:
        """The tables of the repaired graph, by name."""
        return {name: Rows(rows) for name, rows in self._chased.tables()}

    @property
    def change_rows(self) -> Rows:
        """One row for each change: `round, what, table_name, key, property, old, new, rule, match`."""
        return Rows(self._chased.change_rows())

    @property
    def conflict_rows(self) -> Rows:
        """One row for each element of each conflict: `conflict, what, table_name, key, property, value, ...`."""
        return Rows(self._chased.conflict_rows())

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the graph, the changes and the conflicts as a folder that `Graph` opens, whole or not at all."""
        self._chased.write(folder, overwrite)

    def __bool__(self) -> bool:
        return self.status == "satisfied"
