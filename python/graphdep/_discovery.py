"""The rules that discovery proposes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from . import _native
from ._printed import PrintedScript, records


@dataclass(frozen=True)
class DiscoveredRule:
    """One proposed rule. `str(rule)` is its statement.

    Attributes:
        name: The rule's name.
        description: What it says, in words.
        kind: What kind of thing that is, as `kinds` of `Graph.discover` names it.
        label: The label that it is about.
        rank: Its place among the rules, from 1.
        support: How many nodes, edges or linked pairs it speaks of.
        exceptions: How many of those break it. For a key or a dependency, the fewest without which it holds.
        confidence: The share of the support that is no exception.
        samples: A few of the exceptions, in words.
        sql: Its `CREATE RULE` statement.
    """

    name: str
    description: str
    kind: str
    label: str
    rank: int
    support: int
    exceptions: int
    confidence: float
    samples: list[str] = field(repr=False)
    sql: str = field(repr=False)

    def __str__(self) -> str:
        return self.sql


class Discovery(PrintedScript):
    """Rules that a graph mostly obeys. `str(discovery)` is a script, and iterating gives the rules.

    Attributes:
        rules: Those with exceptions first, then by label, then the best first.
        complete: False if the timeout ended the search. The figures of the rules are exact even then.
        notes: What was left out, and why.
    """

    def __init__(self, printed: _native.Printed) -> None:
        super().__init__(printed)
        values = self.to_dict()
        self.rules = records(DiscoveredRule, values["rules"])
        self.complete: bool = values["complete"]
        self.notes: list[str] = values["notes"]

    def __iter__(self) -> Iterator[DiscoveredRule]:
        return iter(self.rules)

    def __len__(self) -> int:
        return len(self.rules)
