"""The Python in the documents runs, and prints what they show."""

import contextlib
import doctest
import io
import re
import shutil
from pathlib import Path

import pytest
from samples import PROJECT


def blocks(document: str, language: str) -> list[str]:
    return re.findall(f"```{language}\n(.*?)```", (PROJECT / document).read_text(), re.DOTALL)


def test_the_manual(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(shutil.copytree(PROJECT / "docs" / "tutorial", tmp_path / "tutorial"))
    session = doctest.DocTestParser().get_doctest("\n".join(blocks("docs/python.md", "pycon")), {}, "manual", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(session)
    assert failed == 0 < attempted


def test_the_readme(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(PROJECT)
    [program] = blocks("README.md", "python")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(program, {})
    assert "permanet" in printed.getvalue()
