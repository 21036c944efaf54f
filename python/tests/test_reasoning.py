"""Questions about rules alone."""

from pathlib import Path

import pytest

import graphdep

ADULT = "CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18"
BORN = "CREATE RULE born AS MATCH (p:Person) REQUIRE p.age >= 0"
YOUNG = "CREATE RULE young AS MATCH (p:Person) REQUIRE p.age < $limit"


def test_sat() -> None:
    assert graphdep.sat([ADULT, YOUNG], params={"limit": 30})
    verdict = graphdep.sat([ADULT, BORN, YOUNG], params={"limit": 12})
    assert (bool(verdict), verdict.answer, verdict.rules, verdict.model) == (False, "no", ["adult", "young"], None)


def test_unknown_is_neither_true_nor_false() -> None:
    verdict = graphdep.sat(ADULT, timeout=0)
    assert verdict.answer == "unknown"
    with pytest.raises(graphdep.Error, match="the answer is unknown"):
        bool(verdict)


def test_a_counterexample_breaks_only_its_rule(tmp_path: Path) -> None:
    assert graphdep.implies([ADULT, BORN], "born").rules == ["adult"]
    verdict = graphdep.implies([ADULT, BORN], "adult")
    assert verdict.answer == "no"
    assert verdict.model is not None
    verdict.model.write(tmp_path / "why")
    report = graphdep.Graph(tmp_path / "why").check([ADULT, BORN])
    assert [rule.status for rule in report] == ["fail", "pass"]


def test_cover_gives_rules_again() -> None:
    cover = graphdep.cover([ADULT, BORN])
    assert (cover.kept, cover.dropped) == (["adult"], {"born": ["adult"]})
    assert graphdep.lint(cover)


def test_lint() -> None:
    lint = graphdep.lint([ADULT, BORN])
    assert not lint
    assert [(finding.kind, finding.rule) for finding in lint.findings] == [("redundant", "born")]


def test_a_model_does_not_replace_its_script_from_another_folder(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    (tmp_path / "graph.sql").write_text(ADULT)
    monkeypatch.chdir(tmp_path)
    model = graphdep.sat("graph.sql").model
    monkeypatch.chdir(tmp_path.parent)
    assert model is not None
    with pytest.raises(graphdep.Error, match="holds the input"):
        model.write(tmp_path, overwrite=True)
