"""A seeded graph with faults, and what plain loops find in it."""

import json
import random
import subprocess
import sys
import sysconfig
from collections import defaultdict
from pathlib import Path
from typing import Any

import pyarrow as pa

PROJECT = Path(__file__).parents[2]
EXPORT = PROJECT / "docs" / "tutorial" / "export"
EXPORT_RULES = PROJECT / "docs" / "tutorial" / "rules.sql"
COMMAND = Path(sysconfig.get_path("scripts")) / "graphdep"
# A process that takes this long has hung.
PATIENCE = 300

RULES = """
CREATE RULE email_is_key AS MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b;
CREATE RULE same_team AS MATCH (a:Person)-[:knows]->(b:Person) REQUIRE a.team = b.team;
CREATE RULE adult AS MATCH (a:Person) REQUIRE a.age >= 18;
"""


def social(size: int = 20_000) -> dict[str, pa.Table]:
    """By default it has several batches."""
    draw = random.Random(size)
    people = [
        {
            "id": key,
            "email": f"a.long.address.{draw.randrange(size * 20)}@example.org",
            "team": draw.choice(["red", "green", "blue"]),
            "age": draw.choice([None, *range(16, 70)]),
        }
        for key in range(size)
    ]
    pairs = sorted({(draw.randrange(size), draw.randrange(size)) for _ in range(2 * size)})
    knows = [{"src": source, "dst": target} for source, target in pairs]
    return {"Person": pa.Table.from_pylist(people), "knows": pa.Table.from_pylist(knows)}


def expected(tables: dict[str, pa.Table]) -> dict[str, list[tuple[int, ...]]]:
    """The sorted keys of the violations of each of the `RULES`."""
    people = {person["id"]: person for person in tables["Person"].to_pylist()}
    by_email = defaultdict(list)
    for key, person in people.items():
        by_email[person["email"]].append(key)
    pairs = [(edge["src"], edge["dst"]) for edge in tables["knows"].to_pylist()]
    return {
        "email_is_key": sorted((a, b) for keys in by_email.values() for a in keys for b in keys if a != b),
        "same_team": sorted((a, b) for a, b in pairs if people[a]["team"] != people[b]["team"]),
        "adult": sorted((key,) for key, person in people.items() if (person["age"] or 0) < 18),
    }


def keys(rows: pa.Table) -> list[tuple[int, ...]]:
    """The sorted keys of the variables `a` and `b`."""
    return sorted(zip(*(rows[name].to_pylist() for name in "ab" if name in rows.column_names), strict=True))


def command(*arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
    """Runs the command that the wheel has installed."""
    words = [str(word) for word in (COMMAND, *arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, **options)


def command_json(*arguments: object) -> Any:
    """What that prints as JSON."""
    return json.loads(command(*arguments, "--format", "json").stdout)


def run_python(program: str, *arguments: object) -> str:
    """What a program prints in a process of its own, where it can import this module."""
    words = [sys.executable, "-c", program, *map(str, arguments)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE, cwd=Path(__file__).parent)
    assert done.returncode == 0, done.stderr
    return done.stdout
