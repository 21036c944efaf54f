"""What all results share: they print as the command does, and are made from its JSON."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from . import _native
from ._errors import in_python_words

Record = TypeVar("Record")


def record(kind: type[Record], values: Mapping[str, Any]) -> Record:
    """A dataclass of the values that it has fields for. `class_` stands for `class`."""
    fields = dataclasses.fields(kind)  # type: ignore[arg-type]
    return kind(**{field.name: values.get(field.name.removesuffix("_")) for field in fields})


def records(kind: type[Record], rows: Iterable[Mapping[str, Any]]) -> list[Record]:
    """The same for each of the rows."""
    return [record(kind, row) for row in rows]


class Printed:
    """A result that prints as the command prints it."""

    def __init__(self, printed: _native.Printed) -> None:
        self._text = printed.text
        self._json = printed.json

    def to_json(self) -> str:
        """The JSON that the command prints with `--format json`."""
        return self._json

    def to_dict(self) -> dict[str, Any]:
        """That JSON as dictionaries and lists."""
        values: dict[str, Any] = json.loads(self._json)
        return values

    def __str__(self) -> str:
        return in_python_words(self._text)

    def __repr__(self) -> str:
        return str(self).rstrip()


class PrintedScript(Printed):
    """One whose text is run, and so must stay as it is."""

    def __str__(self) -> str:
        return self._text
