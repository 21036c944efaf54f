"""Questions about rules alone. They need no graph, and run no other statement of a script."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

from . import _native
from ._arguments import Parameter, Rules, scope
from ._errors import Error
from ._verdicts import Cover, Lint, Verdict

Witness: TypeAlias = Literal["patterns", "all-patterns", "conditions"]


def _question(
    rules: Rules,
    params: Mapping[str, Parameter] | None,
    multi_label: bool,
    timeout: float,
    witness: Witness = "patterns",
) -> dict[str, Any]:
    if rules is None:
        raise Error("there are no rules to reason about")
    return {"scope": scope(rules, params), "multi_label": multi_label, "timeout": timeout, "witness": witness}


def sat(
    rules: Rules,
    *,
    params: Mapping[str, Parameter] | None = None,
    witness: Witness = "patterns",
    multi_label: bool = False,
    timeout: float = 60,
) -> Verdict:
    """Whether the rules can hold together in some graph.

    Args:
        rules: A script's text, its path, what `discover` gave, or a list of those.
        params: The value of each `$name` in the rules.
        witness: What that graph must have: a match of each pattern, except in rules that only forbid; of
            `all-patterns`; or one that meets the `conditions` of `WHERE` too.
        multi_label: Lets an element bear several labels.
        timeout: The seconds after which the answer is unknown.
    """
    return Verdict(*_native.sat(_question(rules, params, multi_label, timeout, witness)))


def implies(
    rules: Rules,
    rule: str,
    *,
    params: Mapping[str, Parameter] | None = None,
    multi_label: bool = False,
    timeout: float = 60,
) -> Verdict:
    """Whether the one of the `rules` that is called `rule` follows from the others. The rest is as for `sat`."""
    return Verdict(*_native.implies(_question(rules, params, multi_label, timeout), rule))


def cover(
    rules: Rules,
    *,
    params: Mapping[str, Parameter] | None = None,
    multi_label: bool = False,
    timeout: float = 60,
) -> Cover:
    """The rules without those that the others imply. The arguments are as for `sat`."""
    return Cover(_native.cover(_question(rules, params, multi_label, timeout)))


def lint(
    rules: Rules,
    *,
    params: Mapping[str, Parameter] | None = None,
    witness: Witness = "patterns",
    multi_label: bool = False,
    timeout: float = 60,
) -> Lint:
    """Finds rules that conflict, never fire, are always true or are redundant. The arguments are as for `sat`."""
    return Lint(_native.lint(_question(rules, params, multi_label, timeout, witness)))
