"""The answers to questions about rules."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any, Literal

from . import _native
from ._errors import Error
from ._printed import Printed, PrintedScript, records


class Model:
    """A small graph that obeys the rules. It prints as patterns."""

    def __init__(self, model: _native.Model) -> None:
        self._model = model

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes it as a folder that `Graph` opens."""
        self._model.write(folder, overwrite)

    def __repr__(self) -> str:
        return self._model.text()


class Verdict(Printed):
    """Whether rules are satisfiable, or imply another. It prints with its evidence.

    It is true for yes and false for no. Asking for the truth of an unknown answer raises `Error`.

    Attributes:
        answer: Yes and no are certain.
        reason: The answer in a sentence. For an unknown, what stopped the search.
        rules: A minimal set of rules that conflict, or the rules that a proof uses.
        steps: The way to the conflict, or to the implied rule, in words.
        notes: What the answer assumes or leaves open.
        proof: For an implication among GEDs, its derivation in their six axioms.
        model: A model of satisfiable rules, or a counterexample to an implication. A pickle leaves it out.
    """

    def __init__(self, printed: _native.Printed, proof: list[str] | None, model: _native.Model | None) -> None:
        super().__init__(printed)
        values = self.to_dict()
        self.answer: Literal["yes", "no", "unknown"] = values["answer"]
        self.reason: str = values["reason"]
        self.rules: list[str] = values["rules"]
        self.steps: list[str] = values["steps"]
        self.notes: list[str] = values["notes"]
        self.proof = proof
        self.model = None if model is None else Model(model)

    def __bool__(self) -> bool:
        if self.answer == "unknown":
            raise Error(f"the answer is unknown: {self.reason}", "compare `answer` to tell the three cases apart")
        return self.answer == "yes"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "model": None}


class Cover(PrintedScript):
    """A smaller set of rules that says the same. `str(cover)` is its script.

    Attributes:
        kept: The names of the rules to keep.
        dropped: For each other rule, the kept ones that imply it. There are none if it holds in every graph.
        undecided: The kept rules of which it is unknown whether they are needed.
        notes: What dropping the rules assumes.
    """

    def __init__(self, printed: _native.Printed) -> None:
        super().__init__(printed)
        values = self.to_dict()
        self.kept: list[str] = values["kept"]
        self.dropped: dict[str, list[str]] = {rule["name"]: rule["implied_by"] for rule in values["dropped"]}
        self.undecided: list[str] = values["undecided"]
        self.notes: list[str] = values["notes"]


@dataclass(frozen=True)
class Finding:
    """One thing that `lint` found.

    Attributes:
        kind: Such as `conflict`, `never_fires`, `always_true`, `redundant` or `unknown`.
        rule: The rule that it is about, unless it is about the whole set.
        rules: The other rules that make it so.
        reason: The same in words.
    """

    kind: str
    rule: str | None
    rules: list[str]
    reason: str


class Lint(Printed):
    """What is amiss with a set of rules. It is true if it is `ok`.

    Attributes:
        ok: Whether there are no findings.
        findings: A conflict first, if there is one.
        terminates: Whether a chase with these rules is sure to end.
        cycle: Otherwise, how they may go on making elements for each other.
        notes: What the findings assume.
    """

    def __init__(self, printed: _native.Printed) -> None:
        super().__init__(printed)
        values = self.to_dict()
        self.findings = records(Finding, values["findings"])
        self.ok = not self.findings
        self.terminates: bool = values["terminates"]
        self.cycle: str | None = values["cycle"]
        self.notes: list[str] = values["notes"]

    def __bool__(self) -> bool:
        return self.ok
