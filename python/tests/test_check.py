"""Checks, their arguments and their reports."""

import datetime
import html
import pickle
import shutil
import threading
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from samples import EXPORT, EXPORT_RULES, RULES, command, command_json

import graphdep
from graphdep import Graph


def test_the_forms_are_those_of_the_command(tmp_path: Path) -> None:
    arguments = ["check", "--data", EXPORT, EXPORT_RULES]
    report = Graph(EXPORT).check(EXPORT_RULES, report=tmp_path / "ours.html")
    printed = command(*arguments, "--report", tmp_path / "its.html")
    assert (printed.returncode, printed.stdout) == (1, str(report))
    assert (tmp_path / "ours.html").read_text() == (tmp_path / "its.html").read_text()
    assert report.to_dict() == command_json(*arguments)
    assert len(ElementTree.fromstring(report.to_junit()).findall(".//failure")) == 4
    assert report["person_contract_is_a_known_value"].samples == [{"n": "p67", "n_contract": "permanet"}]
    assert [rule.name for rule in report if rule] == ["has_team"]


def test_a_failed_report_is_false_and_raises(graph: Graph) -> None:
    report = graph.check(RULES)
    assert not report
    with pytest.raises(AssertionError, match="FAIL  adult") as raised:
        report.raise_if_failed()
    copy = pickle.loads(pickle.dumps(raised.value))
    assert isinstance(copy, graphdep.Error)
    assert (copy.report.rules, copy.report.to_html()) == (report.rules, report.to_html())
    with pytest.raises(KeyError, match="did you mean `adult`"):
        report["adlut"]
    passed = graph.check()
    assert passed
    passed.raise_if_failed()


def test_in_a_notebook_values_stay_text() -> None:
    attack = '"><script>alert(1)</script>'
    report = Graph({"P": pa.table({"id": [attack]})}).check("CREATE RULE r AS MATCH (p) REQUIRE FALSE")
    frame = report._repr_html_()
    page = html.unescape(frame.split('srcdoc="')[1].removesuffix('"></iframe>'))
    assert frame.count("<") == 2
    assert page == report.to_html()
    assert "&lt;script&gt;alert" in page
    assert "<script>alert" not in page


def test_a_baseline_fails_only_on_what_is_new(tmp_path: Path) -> None:
    rule = "CREATE RULE adult AS MATCH (p) REQUIRE p.age >= 18"
    Graph({"P": pa.table({"id": [1, 2], "age": [3, 4]})}).check(
        rule, out=tmp_path / "known", spreadsheet=tmp_path / "csv"
    )
    assert pl.read_csv(tmp_path / "csv" / "adult.csv").height == 2
    same = Graph({"P": pl.DataFrame({"id": [2], "age": [4]})}).check(rule, baseline=tmp_path / "known")
    assert (same.ok, same["adult"].new, same["adult"].fixed) == (True, 0, 1)
    worse = Graph({"P": pl.DataFrame({"id": [2, 3], "age": [4, 5]})}).check(rule, baseline=tmp_path / "known")
    assert (worse.ok, worse["adult"].new) == (False, 1)


def test_no_output_replaces_an_input(tmp_path: Path) -> None:
    export = shutil.copytree(EXPORT, tmp_path / "export")
    with pytest.raises(graphdep.Error, match="overlaps the input"):
        Graph(export).check(EXPORT_RULES, report=export / "Team.csv")
    with pytest.raises(graphdep.Error, match="overlaps the input"):
        Graph(export).chase(EXPORT_RULES).write(export, overwrite=True)
    with pytest.raises(graphdep.Error, match="overlaps the input"):
        Graph(export).chase(EXPORT_RULES).graph.chase().write(export, overwrite=True)
    assert (export / "Team.csv").read_bytes() == (EXPORT / "Team.csv").read_bytes()


VALUES = pa.table(
    {
        "id": [1, 2, 3],
        "name": ["it's, a", "007", "[x]"],
        "price": [Decimal("0.1"), Decimal("0.2"), Decimal("0.3")],
        "day": [datetime.date(2024, 1, day) for day in (1, 2, 3)],
        "open": [True, False, False],
    }
)


@pytest.mark.parametrize(
    ("condition", "value", "holds_for"),
    [
        ("p.id >= $x", 2, 2),
        ("p.id < $x", 1e30, 3),
        ("p.price = $x", 0.1, 1),
        ("p.price > $x", Decimal("0.15"), 2),
        ("p.name = $x", "007", 1),
        ("p.name = $x", "[x]", 1),
        ("p.name IN $x", ["it's, a", "007", "'"], 2),
        ("p.id IN $x", {1, 3, 9}, 2),
        ("p.id IN $x", [], 0),
        ("p.day > $x", datetime.date(2024, 1, 1), 2),
        ("p.day > $x", datetime.datetime(2024, 1, 2, 12), 1),
        ("p.day >= $x", datetime.datetime(2024, 1, 2, 12), 1),
        ("p.day >= $x", np.datetime64("2024-01-02T12", "ns"), 1),
        ("p.day IN $x", [datetime.datetime(2024, 1, 2, 12), datetime.datetime(2024, 1, 3)], 1),
        ("p.day IN $x", [datetime.date(2024, 1, 2)], 1),
        ("p.day >= $x", datetime.datetime.fromisoformat("2024-01-02T01:00:00+02:00"), 2),
        ("p.open = $x", False, 2),
    ],
)
def test_parameters(condition: str, value: Any, holds_for: int) -> None:
    report = Graph({"P": VALUES}).check(f"CREATE RULE r AS MATCH (p) REQUIRE {condition}", params={"x": value})
    assert report["r"].violations == 3 - holds_for


def test_an_error_has_its_place_and_its_hint(graph: Graph) -> None:
    with pytest.raises(graphdep.Error) as raised:
        graph.check("CREATE RULE r AS\nMATCH (é:Person) REQUIRE é.emial IS NULL")
    error = pickle.loads(pickle.dumps(raised.value))
    assert (error.script, error.line, error.column) == ("<rules>", 2, 28)
    assert error.source_line == "MATCH (é:Person) REQUIRE é.emial IS NULL"
    assert (error.message, error.hint) == ("label `Person` has no property `emial`", "did you mean `email`?")
    assert "^^^^^ did you mean `email`?" in str(error)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rules": "CREATE RULE r AS MATCH (p) REQUIRE p.age > $least"}, 'add `params={"least": VALUE}`'),
        ({"rules": 5}, "`int` holds no rules"),
        ({"rules": "missing.sql"}, "missing.sql"),
        ({"params": {"x": float("nan")}}, "cannot be nan"),
        ({"params": {"x": [1, "a"]}}, "must be of one kind"),
        ({"only": "nothing"}, "there is no rule `nothing`"),
        ({"only": []}, "`only` is empty"),
        ({"samples": -1}, "`samples` is -1"),
        ({"structure": "maybe"}, 'one of "error", "warn", "off"'),
    ],
)
def test_a_bad_argument_is_named(graph: Graph, arguments: dict, words: str) -> None:
    with pytest.raises(graphdep.Error) as raised:
        graph.check(**arguments)
    assert words in str(raised.value)


def test_warnings_point_at_the_call(graph: Graph) -> None:
    with pytest.warns(graphdep.DataWarning, match="holds no rule"):
        graph.check("-- nothing")
    with pytest.warns(graphdep.DataWarning, match="may not end") as caught:
        Graph({"P": VALUES}).chase("CREATE RULE r AS MATCH (a:P) REQUIRE EXISTS { (a)-[:up]->(:P) }", max_rounds=2)
    assert {warning.filename for warning in caught} == {__file__}


def test_progress_comes_on_the_calling_thread(graph: Graph) -> None:
    steps = []
    graph.check(RULES, progress=lambda *step: steps.append((threading.get_ident(), *step)))
    assert {thread for thread, *_ in steps} == {threading.get_ident()}
    assert steps[-1][1:] == (5, 5, "summing up")
