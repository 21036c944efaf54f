"""The result of a check."""

from __future__ import annotations

import difflib
import html
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from . import _native
from ._errors import CheckFailed, Error
from ._printed import Printed, records


@dataclass(frozen=True)
class RuleReport:
    """What a check found for one rule. It is true unless the rule fails.

    Attributes:
        name: The rule's name.
        status: `warn` if it is violated, but is a warning, within its tolerance, or violated only as in the baseline.
        violations: How many matches violate it.
        matches: How many matches there are.
        new: With a baseline, how many of the violations it lacks.
        fixed: With a baseline, how many of its violations are gone.
        severity: `error` or `warning`.
        class_: The narrowest class of dependencies that holds the rule.
        samples: A few violations, with the columns of `Graph.violations` and the values of the JSON report.
    """

    name: str
    status: Literal["pass", "no_matches", "warn", "fail"]
    violations: int
    matches: int
    new: int | None
    fixed: int | None
    severity: str
    class_: str
    samples: list[dict[str, Any]] = field(repr=False)

    def __bool__(self) -> bool:
        return self.status != "fail"


@dataclass(frozen=True)
class StructureFinding:
    """A fault of one table, whatever the rules are.

    Attributes:
        table: The table's name.
        problem: Such as `duplicate_key`, `null_key` or `dangling_edge`.
        rows: How many rows have it.
        new: With a baseline, how many of those it lacks.
        samples: A few of them.
    """

    table: str
    problem: str
    rows: int
    new: int | None
    samples: list[Any] = field(repr=False)


@dataclass(frozen=True)
class _Rendered:
    """Stands for the extension's report in a pickle."""

    page: str
    xml: str

    def html(self) -> str:
        return self.page

    def junit(self) -> str:
        return self.xml


class _NoSuchRule(Error, KeyError):
    pass


class Report(Printed):
    """The result of a check. It prints as the command's report, and draws itself in a notebook.

    `report["name"]` is the result of one rule. The report is true if it is `ok`.

    Attributes:
        ok: Whether no rule fails, and the structure does not.
        rules: One entry for each rule, in the order in which they were created.
        structure: The faults of the tables.
    """

    def __init__(self, report: _native.Report) -> None:
        super().__init__(report.printed())
        self._forms: _native.Report | _Rendered = report
        values = self.to_dict()
        self.ok: bool = values["ok"]
        self.rules = records(RuleReport, values["rules"])
        self.structure = records(StructureFinding, values["structure"])
        self._by_name = {rule.name: rule for rule in self.rules}

    def raise_if_failed(self) -> None:
        """Raises `CheckFailed`, which prints as this report, unless the report is `ok`."""
        __tracebackhide__ = True  # pytest then shows the line of the test.
        if not self.ok:
            raise CheckFailed(self)

    def to_html(self) -> str:
        """The report as a web page that needs no other file."""
        return self._forms.html()

    def to_junit(self) -> str:
        """The report as JUnit XML."""
        return self._forms.junit()

    def _repr_html_(self) -> str:
        # In a frame, the page's style and the notebook's leave each other alone.
        style = "width: 100%; height: 40em; border: 1px solid #ccc; resize: vertical"
        page = html.escape(self.to_html())
        return f'<iframe title="graphdep report" sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'

    def __getitem__(self, name: str) -> RuleReport:
        if name in self._by_name:
            return self._by_name[name]
        near = difflib.get_close_matches(str(name), self._by_name, n=1)
        hint = f"did you mean `{near[0]}`?" if near else "`report.rules` lists those that were checked"
        raise _NoSuchRule(f"the report has no rule `{name}`", hint)

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    def __iter__(self) -> Iterator[RuleReport]:
        return iter(self.rules)

    def __len__(self) -> int:
        return len(self.rules)

    def __bool__(self) -> bool:
        return self.ok

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_forms": _Rendered(self.to_html(), self.to_junit())}
