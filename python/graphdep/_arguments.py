"""What the functions take as rules, parameters and options, and what the extension gets for them."""

from __future__ import annotations

import datetime
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, TypeAlias

from ._discovery import DiscoveredRule, Discovery
from ._errors import Error, warn
from ._verdicts import Cover

PathLike: TypeAlias = str | os.PathLike[str]
Script: TypeAlias = str | os.PathLike[str] | Discovery | DiscoveredRule | Cover
Rules: TypeAlias = Script | Iterable[Script]
"""A script's text, the path of one, what `discover` or `cover` gave, or a list of those."""

Scalar: TypeAlias = bool | int | float | Decimal | str | datetime.date
Parameter: TypeAlias = Scalar | Iterable[Scalar]
"""The value of a `$name` in rules."""

OnProgress: TypeAlias = Callable[[int, int | None, str], object]


def is_script_file(source: PathLike) -> bool:
    """Whether `source` names a script. Only a comment could make the text of one end in `.sql`."""
    name = os.fspath(source)
    return name.lower().endswith(".sql") and not re.search(r"[\n;]|\s--|^--", name)


def _script(script: object, name: str) -> tuple[str, str] | Path:
    if isinstance(script, os.PathLike) or (isinstance(script, str) and is_script_file(script)):
        return Path(script)
    if isinstance(script, str | Discovery | DiscoveredRule | Cover):
        return name, str(script)
    raise Error(f"a `{type(script).__name__}` holds no rules", "give a script's text, a Path, or what `discover` gave")


def scope(rules: Rules | None, params: Mapping[str, Parameter] | None) -> dict[str, Any]:
    """The scripts and the parameters of one call."""
    if rules is None:
        scripts = []
    elif isinstance(rules, Iterable) and not isinstance(rules, str | bytes | Mapping | Discovery):
        scripts = [_script(script, f"<rules[{at}]>") for at, script in enumerate(rules)]
        if not scripts:
            warn("the list of rules is empty")
    else:
        scripts = [_script(rules, "<rules>")]
    parameters = [(name, _parameter(name, value)) for name, value in (params or {}).items()]
    return {"scripts": scripts, "parameters": parameters}


def _parameter(name: str, value: object) -> object:
    if hasattr(value, "dtype") and str(value.dtype).startswith("datetime64") and hasattr(value, "astype"):
        # In nanoseconds, NumPy would give integers.
        value = value.astype("datetime64[us]")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not isinstance(value, Iterable) or isinstance(value, str | bytes | Mapping):
        return _scalar(name, value)[1]
    items = [_scalar(name, item) for item in value]
    if len({kind for kind, _ in items}) > 1:
        raise Error(f"the items of the list `${name}` must be of one kind, such as numbers or texts")
    return [item for _, item in items]


def _scalar(name: str, value: object) -> tuple[str, str | tuple[int, bool]]:
    """The kind of the value, and the value as it is written after `--param`, or as a moment."""
    if isinstance(value, bool):
        return "bool", "true" if value else "false"
    if isinstance(value, numbers.Integral):
        return "number", str(int(value))
    if isinstance(value, float) and math.isfinite(value):
        return "number", format(Decimal(repr(float(value))), "f")
    if isinstance(value, Decimal) and value.is_finite():
        return "number", format(value, "f")
    if isinstance(value, str):
        return "text", "'" + value.replace("'", "''") + "'"
    # pandas' NaT is a datetime that differs from itself.
    if isinstance(value, datetime.datetime) and value == value:
        has_zone = value.utcoffset() is not None
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc if has_zone else None)
        return f"moment, {has_zone}", ((value - epoch) // datetime.timedelta(microseconds=1), has_zone)
    if isinstance(value, datetime.date) and value == value:
        return "text", f"'{value.isoformat()}'"
    raise Error(f"parameter `${name}` cannot be {value!r}", "give a finite number, a text, a bool, a date or a list")


def names(given: str | Iterable[str] | None, argument: str) -> list[str]:
    """One name or several. None means all, so a list that has come out empty must not."""
    if given is None:
        return []
    listed = [given] if isinstance(given, str) else list(given)
    if not listed:
        raise Error(f"`{argument}` is empty", "name at least one, or leave the argument out")
    return listed


def option_pairs(options: Mapping[str, object] | None) -> list[tuple[str, str]]:
    """The options as they are written after `--data-option`."""

    def text(value: object) -> str:
        if isinstance(value, bool):
            return "true" if value else "false"
        return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)

    return [(option, text(value)) for option, value in (options or {}).items()]
