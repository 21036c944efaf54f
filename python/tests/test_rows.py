"""Results are lazy, can be read twice, and reach every library whole."""

import datafusion
import duckdb
import polars as pl
import pyarrow as pa
import pytest
from samples import RULES, keys, run_python

import graphdep
from graphdep import Graph


def test_every_library_reads_all_rows_twice(graph: Graph, expected: dict) -> None:
    rows = graph.violations(RULES, "same_team")
    assert rows.columns == ["a", "b", "a_team", "b_team"]
    for _ in range(2):
        tables = [
            pa.table(rows),
            rows.to_arrow(),
            pl.DataFrame(rows).to_arrow(),
            rows.to_polars().to_arrow(),
            pa.table(rows.to_pandas()),
            pa.table(duckdb.sql("FROM rows")),
        ]
        assert all(keys(table) == expected["same_team"] for table in tables)
    assert (rows.count(), rows.limit(3).count()) == (len(expected["same_team"]), 3)
    assert repr(rows).endswith("(more rows follow)")


def test_no_rows_still_have_columns(graph: Graph) -> None:
    rows = graph.violations("CREATE RULE r AS MATCH (a:Person) REQUIRE a.id >= 0", "r")
    assert not rows
    assert pl.DataFrame(rows).shape == rows.to_polars().shape == rows.to_pandas().shape == (0, len(rows.columns))


def test_matches(graph: Graph, tables: dict) -> None:
    assert graph.matches(RULES, "same_team").count() == tables["knows"].num_rows


def test_a_query_runs_only_when_it_is_read(graph: Graph) -> None:
    endless = graph.sql("SELECT value FROM range(1000000000000000)")
    assert pa.RecordBatchReader.from_stream(endless).read_next_batch()["value"][0].as_py() == 0
    faulty = graph.sql("SELECT 1 / value FROM range(9)")
    with pytest.raises(graphdep.Error, match="zero"):
        faulty.to_pandas()


def test_a_late_error_does_not_pass_for_the_end(graph: Graph) -> None:
    rows = graph.sql("SELECT 1 / (value - 500000) FROM range(600000)")
    with pytest.raises(Exception, match="zero"):
        pa.table(rows)


def test_pandas_keeps_large_integers_beside_nulls(graph: Graph) -> None:
    frame = graph.sql("SELECT * FROM (VALUES (9007199254740993), (NULL)) t (n)").to_pandas()
    assert frame["n"][0] == 9007199254740993


def test_rows_are_a_table_of_a_datafusion_session(graph: Graph, tables: dict, expected: dict) -> None:
    ctx = datafusion.SessionContext()
    ctx.from_arrow(tables["Person"], "person")
    ctx.register_table("bad", graph.violations(RULES, "same_team"))
    for _ in range(2):
        assert keys(ctx.sql("SELECT b, a FROM bad").to_arrow_table()) == expected["same_team"]
    joined = ctx.sql("SELECT count(*) n FROM bad JOIN person ON id = a WHERE team = a_team AND b < 100")
    assert joined.to_pydict() == {"n": [sum(b < 100 for _, b in expected["same_team"])]}
    ctx.register_table("faulty", graph.sql("SELECT 1 / value FROM range(9)"))
    with pytest.raises(Exception, match="zero"):
        ctx.table("faulty").collect()


def test_distances_join_a_datafusion_session() -> None:
    ctx = datafusion.SessionContext()
    graphdep.register_distances(ctx)
    ctx.from_pydict({"a": ["kitten", "x y", None], "b": ["sitting", "x", "z"]}, "t")
    distances = ctx.sql("SELECT edit_distance(a, b) edit, jaccard_distance(a, b) jaccard FROM t")
    assert distances.to_pydict() == {"edit": [3, 2, None], "jaccard": [1.0, 0.5, None]}


def test_another_major_version_of_datafusion_is_refused(graph: Graph, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(datafusion, "__version__", "56.0.0")
    ctx = datafusion.SessionContext()
    with pytest.raises(graphdep.Error, match="fits datafusion 55"):
        graphdep.register_distances(ctx)
    with pytest.raises(Exception, match="fits datafusion 55"):
        ctx.register_table("bad", graph.violations(RULES, "adult"))


def test_sql_keeps_what_it_creates_unless_the_call_has_more(tables: dict, expected: dict) -> None:
    graph = Graph(tables)
    count = "SELECT count(*) n FROM violations('g', 'adult')"
    assert graph.sql(count, RULES).to_arrow()["n"].to_pylist() == [len(expected["adult"])]
    with pytest.raises(graphdep.Error, match="there is no rule `adult`"):
        graph.sql(count)
    graph.sql(RULES + "SET graphdep.schemaless = true")
    assert graph.check("CREATE RULE r AS MATCH (x:Nothing) REQUIRE FALSE")["adult"].violations == len(expected["adult"])

    joined = graph.sql("SELECT * FROM Wanted JOIN Person USING (id)", tables={"Wanted": pl.DataFrame({"id": [1, -1]})})
    assert joined.count() == 1
    with pytest.raises(graphdep.Error, match="wanted"):
        graph.sql("SELECT * FROM wanted")


def test_no_other_library_is_needed() -> None:
    program = """
import sys
for name in ["pandas", "polars", "pyarrow", "duckdb", "datafusion", "numpy"]:
    sys.modules[name] = None
import graphdep
graph = graphdep.Graph("../../docs/tutorial/export")
rows = graph.sql("SELECT id FROM team")
print(graph.check(graph.discover()).ok, graphdep.Graph({"T": rows}).describe().nodes)
try:
    rows.to_pandas()
except graphdep.Error as error:
    print(error.hint)
"""
    assert run_python(program) == "False 8\nrun `pip install pandas`\n"


def test_no_statement_changes_a_frame(graph: Graph) -> None:
    with pytest.raises(graphdep.Error):
        graph.sql("DELETE FROM person WHERE age < 18")
    assert not graph.check(RULES)["adult"]


def test_an_explanation_prints(graph: Graph) -> None:
    rows = graph.sql("EXPLAIN SELECT 1")
    assert (rows.count(), "physical_plan" in repr(rows)) == (2, True)
