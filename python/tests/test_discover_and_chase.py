"""Discovery and repair."""

from pathlib import Path

import pyarrow as pa
import pytest
from samples import EXPORT, command

import graphdep
from graphdep import Graph

KEY = "CREATE RULE email_is_key AS MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b"


def test_discovered_rules_are_a_script_and_a_list() -> None:
    graph = Graph(EXPORT)
    found = graph.discover()
    assert str(found) == command("discover", "--data", EXPORT).stdout
    broken = [rule for rule in found if rule.exceptions]
    assert [rule.name for rule in graph.check(found) if not rule] == [rule.name for rule in broken]
    assert len(graph.check(broken)) == len(broken) == 5
    assert graphdep.sat(broken).answer == "yes"
    assert not {rule.name for rule in graph.discover(broken)} & {rule.name for rule in broken}
    assert {rule.kind for rule in graph.discover(kinds="key")} == {"key"}
    assert len(graph.discover(max_rules=2)) == 2
    assert not graph.discover(timeout=0).complete


def twins(names: list[str | None]) -> Graph:
    people = pa.table({"id": [1, 2, 3], "email": ["a", "a", "b"], "name": names})
    knows = pa.table({"src": [2], "dst": [3]})
    return Graph({"Person": people, "knows": knows})


def test_a_chase_repairs_a_copy(tmp_path: Path) -> None:
    graph = twins([None, "Ada", "Bo"])
    chased = graph.chase(KEY)
    assert (bool(chased), chased.merged, chased.conflicts) == (True, 1, 0)
    people = chased.tables["Person"].to_arrow().sort_by("id")
    assert people.select(["id", "name"]).to_pydict() == {"id": [1, 3], "name": ["Ada", "Bo"]}
    assert "merge" in chased.change_rows.to_arrow()["what"].to_pylist()
    assert chased.graph.check(KEY).ok
    assert chased.graph.sql("SELECT src FROM knows").to_arrow().to_pydict() == {"src": [1]}
    assert not graph.check(KEY).ok

    chased.write(tmp_path / "repaired")
    assert Graph(tmp_path / "repaired").check(KEY)["email_is_key"].matches == 2
    with pytest.raises(graphdep.Error, match="`overwrite=True`"):
        chased.write(tmp_path / "repaired")
    chased.write(tmp_path / "repaired", overwrite=True)


def test_conflicts() -> None:
    graph = twins(["Ada", "Eve", "Bo"])
    chased = graph.chase(KEY)
    assert (bool(chased), chased.status) == (False, "conflicts")
    assert sorted(chased.conflict_rows.to_arrow()["value"].to_pylist()) == ["Ada", "Eve"]
    with pytest.raises(graphdep.Error, match="made no graph"):
        _ = graph.chase(KEY, on_conflict="fail").graph
