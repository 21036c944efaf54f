"""The exceptions and the warning, in Python's words."""

from __future__ import annotations

import os
import re
import sys
import warnings
from types import FrameType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._report import Report

# The command's ways to say something, which hints name, and Python's.
_TRANSLATIONS = [
    (r"`--data-option ([^`=]+)=([^`]*)`", r'`options={"\1": "\2"}`'),
    (r"`--param ([^`=]+)=VALUE`, or call `set_graphdep_parameter`", r'`params={"\1": VALUE}`'),
    (r"`--(schemaless|placeholders|overwrite)`", r"`\1=True`"),
    (r"`--multi-label`", "`multi_label=True`"),
    (r"`--witness conditions`", '`witness="conditions"`'),
    (r"`--out`", "`out=`"),
    (r"`--data`", "`Graph`"),
    (r"`graphdep describe`", "`Graph.describe()`"),
]


def in_python_words(text: str) -> str:
    """Replaces the flags that a message names by arguments."""
    for flag, argument in _TRANSLATIONS:
        text = re.sub(flag, argument, text)
    return text


class Error(Exception):
    """Something is wrong with a rule, a table or an argument. It prints with the source line and the hint.

    Attributes:
        message: What is wrong.
        hint: What to do about it, if that is known.
        script: The script's path, or a word such as `<rules>`. This and the rest are `None` where no script is at
            fault.
        line: The line in the script, from 1.
        column: The character in that line, from 1.
        source_line: The text of that line.
    """

    def __init__(
        self,
        message: str,
        hint: str | None = None,
        place: tuple[str, int, int, str] | None = None,
        printed: str | None = None,
    ) -> None:
        super().__init__(message, hint, place, printed)
        self.message = in_python_words(message)
        self.hint = hint and in_python_words(hint)
        self.script = place[0] if place else None
        self.line = place[1] if place else None
        self.column = place[2] if place else None
        self.source_line = place[3] if place else None
        self._printed = printed

    def __str__(self) -> str:
        if self._printed is not None:
            return in_python_words(self._printed.removeprefix("error: "))
        return f"{self.message}\n  = help: {self.hint}" if self.hint else self.message

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.message!r})"


class CheckFailed(Error, AssertionError):
    """What `Report.raise_if_failed` raises. It prints as the report.

    Attributes:
        report: The report that failed.
    """

    def __init__(self, report: Report) -> None:
        super().__init__(str(report).rstrip())
        self.report = report

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.report,)


class DataWarning(UserWarning):
    """Something in the data or the rules may not be read as it was meant."""


def warn(message: str) -> None:
    """Warns at the line that called the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame = frame.f_back
        level += 1
    warnings.warn(in_python_words(message), DataWarning, stacklevel=level)
