"""A graph, and all that can be done with it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

from . import _native, _tables
from ._arguments import OnProgress, Parameter, PathLike, Rules, is_script_file, names, option_pairs, scope
from ._chased import Chased
from ._description import Description
from ._discovery import Discovery
from ._errors import Error, warn
from ._report import Report
from ._rows import Rows

_DEFAULT_NAME = "g"


def _open(source: object, name: str | None, options: list[tuple[str, str]], limits: dict[str, Any]) -> _native.Session:
    if isinstance(source, Mapping):
        return _open_tables(source, name or _DEFAULT_NAME, options, limits)
    if not isinstance(source, str | os.PathLike):
        raise Error(
            f"a `{type(source).__name__}` is no graph", 'give a path, or tables by name, as in `{"Person": people}`'
        )
    script: Path | tuple[str, str]
    if is_script_file(source):
        script = Path(source)
    elif isinstance(source, str) and re.search(r"\bCREATE\s.*\bGRAPH\s", source, re.IGNORECASE | re.DOTALL):
        script = ("<graph>", source)
    elif source == "":
        raise Error("the path of the graph is empty")
    else:
        return _native.Session.of_location(name or _DEFAULT_NAME, os.fspath(source), options, limits)
    if options:
        raise Error("a script takes no `options`", "write them in its `OPTIONS (...)`")
    return _native.Session.of_script(name, script, limits)


def _open_tables(
    tables: Mapping[str, Any], name: str, options: list[tuple[str, str]], limits: dict[str, Any]
) -> _native.Session:
    if not tables:
        raise Error("a graph needs at least one table")
    if not _tables.has_compound_keys(tables):
        _tables.refuse_unfit_options(tables, options)
        options = options + _tables.as_options(tables)
        return _native.Session.of_tables(name, _tables.read_all(tables), options, limits)
    if options:
        raise Error("tables with a key of several columns take no `options`")
    return _native.Session.of_declared(name, _tables.as_declared(tables), limits)


class Graph:
    """A view of node and edge tables. Threads and forked processes may share it.

    The `rules` of a call hold for that call alone. They come on top of any that the graph's own script has created.

    Args:
        source: Tables by name, in which keys, ends and labels are found as in the files of a folder; `Nodes` and
            `Edges` say them instead. Or the path or URL of a folder or a file. Or a script with
            `CREATE PROPERTY GRAPH`, as a text or as the path of a `.sql` file.
        name: What SQL calls the graph; by default `g`. For a script, which of its graphs is meant.
        options: What the tables cannot say of themselves, as after `--data-option`: `{"foreign_keys": True}`.
        schemaless: Takes a missing label or property as not true, instead of as an error.
        memory_limit: Bytes, or a size such as `"2G"`, beyond which queries spill to disk.
    """

    def __init__(
        self,
        source: Mapping[str, Any] | PathLike,
        *,
        name: str | None = None,
        options: Mapping[str, object] | None = None,
        schemaless: bool = False,
        memory_limit: int | str | None = None,
    ) -> None:
        limits = {"schemaless": schemaless, "memory_limit": None if memory_limit is None else str(memory_limit)}
        self._session = _open(source, name, option_pairs(options), limits)

    @classmethod
    def _of(cls, session: _native.Session) -> Graph:
        graph = cls.__new__(cls)
        graph._session = session
        return graph

    @property
    def name(self) -> str:
        """What SQL calls the graph."""
        return self._session.name

    def describe(self) -> Description:
        """The labels that were found, with their counts and properties."""
        return Description(self._session.describe())

    def discover(
        self,
        rules: Rules | None = None,
        *,
        params: Mapping[str, Parameter] | None = None,
        kinds: str | Iterable[str] | None = None,
        min_confidence: float | None = None,
        min_support: int | None = None,
        max_rules: int | None = None,
        timeout: float | None = None,
        progress: OnProgress | None = None,
    ) -> Discovery:
        """Proposes rules that the graph mostly obeys. Their exceptions are the first findings.

        Args:
            rules: The rules that are known. What they imply is left out.
            params: The value of each `$name` in those.
            kinds: Looks only for these, such as `["key", "dependency"]`.
            min_confidence: The share of its elements for which a rule must hold; by default 0.95.
            min_support: How many elements a rule must speak of; by default 20.
            max_rules: Gives only so many of the best; by default 150.
            timeout: The seconds after which it gives what it has found.
            progress: As for `check`.
        """
        arguments = {
            "kinds": names(kinds, "kinds"),
            "min_confidence": min_confidence,
            "min_support": min_support,
            "max_rules": max_rules,
            "timeout": timeout,
        }
        return Discovery(self._session.discover(scope(rules, params), arguments, progress))

    def check(
        self,
        rules: Rules | None = None,
        *,
        params: Mapping[str, Parameter] | None = None,
        only: str | Iterable[str] | None = None,
        samples: int = 5,
        structure: Literal["error", "warn", "off"] = "error",
        baseline: PathLike | None = None,
        out: PathLike | None = None,
        spreadsheet: PathLike | None = None,
        report: PathLike | None = None,
        progress: OnProgress | None = None,
    ) -> Report:
        """Checks the graph's structure, and then the rules.

        Args:
            rules: A script's text, its path, what `discover` gave, or a list of those.
            params: The value of each `$name` in the rules.
            only: Checks only the rules of these names.
            samples: How many violations of each rule the report holds.
            structure: What to do about duplicate keys, null keys and dangling edges.
            baseline: The folder of an earlier `out`. Only what that lacks fails the check.
            out: A folder in which to store all violations and faults, as Parquet.
            spreadsheet: A folder in which to store the same rows as CSV.
            report: A file in which to write the report as a web page. It lists up to 1,000 violations of a rule.
            progress: Is called on this thread with the steps done, the steps in all or `None`, and the current step.
        """
        arguments = {
            "only": names(only, "only"),
            "samples": samples,
            "structure": structure,
            "baseline": baseline,
            "out": out,
            "spreadsheet": spreadsheet,
            "report": report,
        }
        of_call = scope(rules, params)
        result = Report(self._session.check(of_call, arguments, progress))
        if of_call["scripts"] and not result.rules:
            warn("`rules` holds no rule, so only the structure was checked")
        return result

    def violations(self, rules: Rules | None, rule: str, *, params: Mapping[str, Parameter] | None = None) -> Rows:
        """The violations of the one of the `rules` that is called `rule`.

        There is a column with the key of each variable, and one for each property that the rule reads.
        """
        return Rows(self._session.violations(scope(rules, params), rule))

    def matches(self, rules: Rules | None, rule: str, *, params: Mapping[str, Parameter] | None = None) -> Rows:
        """The matches of that rule, whether they violate it or not."""
        return Rows(self._session.matches(scope(rules, params), rule))

    def sql(
        self,
        statements: str,
        rules: Rules | None = None,
        *,
        params: Mapping[str, Parameter] | None = None,
        tables: Mapping[str, Any] | None = None,
    ) -> Rows:
        """Runs SQL over the graph and its tables, and gives the rows of the last statement.

        What the statements create or set stays with the graph, unless one of the other arguments is given.

        Args:
            statements: Such as `SELECT * FROM violations('g', 'email_is_key')`.
            rules: The rules that the statements name.
            params: The value of each `$name` in rules and patterns.
            tables: More tables by name, to join.
        """
        is_lasting = rules is None and params is None and tables is None
        of_call = None if is_lasting else scope(rules, params)
        return Rows(self._session.sql(statements, of_call, _tables.read_all(tables or {})))

    def chase(
        self,
        rules: Rules | None = None,
        *,
        params: Mapping[str, Parameter] | None = None,
        only: str | Iterable[str] | None = None,
        on_conflict: Literal["report", "fail", "majority"] = "report",
        multi_label: bool = False,
        placeholders: bool = False,
        max_rounds: int | None = None,
        max_created: int | None = None,
        timeout: float | None = None,
        progress: OnProgress | None = None,
    ) -> Chased:
        """Enforces the rules on a copy of the graph: merges nodes, fills values and creates what is missing.

        Args:
            rules: As for `check`.
            params: The value of each `$name` in the rules.
            only: Enforces only the rules of these names.
            on_conflict: Where different values are forced together, leaves them and lists them; or stops; or takes
                that of a strict majority.
            multi_label: Lets an element have several labels.
            placeholders: Gives absent values that must be equal, and that nothing fills, a value such as `_:1`.
            max_rounds: Stops after so many rounds. Rules that may never finish get 50 by default.
            max_created: Creates at most so many elements. Such rules get a million by default.
            timeout: Stops after so many seconds.
            progress: As for `check`. The steps are rounds.
        """
        arguments = {
            "only": names(only, "only"),
            "on_conflict": on_conflict,
            "multi_label": multi_label,
            "placeholders": placeholders,
            "max_rounds": max_rounds,
            "max_created": max_created,
            "timeout": timeout,
        }
        return Chased(self._session.chase(scope(rules, params), arguments, progress))

    def __repr__(self) -> str:
        return f"<graphdep.Graph {self.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        raise Error("a graph cannot be pickled", "open it in the other process, or let a forked one inherit it")
