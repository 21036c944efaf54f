"""Every kind of table gives the violations that plain loops find."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import datafusion
import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute
import pyarrow.dataset
import pyarrow.parquet
import pytest
from samples import EXPORT, PROJECT, RULES, keys

import graphdep
from graphdep import Edges, Graph, Nodes


def with_categories(table: pa.Table) -> pl.DataFrame:
    return pl.DataFrame(table).with_columns(pl.col(pl.String).cast(pl.Categorical))


def as_slice(table: pa.Table) -> pa.Table:
    return pa.concat_tables([table.slice(0, 3), table]).combine_chunks().slice(3)


KINDS: dict[str, Callable[[pa.Table], Any]] = {
    "pyarrow": lambda table: table,
    "pyarrow slice": as_slice,
    "pyarrow reader": lambda table: table.to_reader(max_chunksize=999),
    "pyarrow dataset": pyarrow.dataset.dataset,
    "pandas": lambda table: table.to_pandas(),
    "pandas shuffled": lambda table: table.to_pandas().sample(frac=1, random_state=1),
    "pandas with index": lambda table: table.to_pandas().set_index(table.column_names[0]),
    "polars": pl.DataFrame,
    "polars categories": with_categories,
    "polars lazy": lambda table: pl.DataFrame(table).lazy(),
    "duckdb": lambda table: duckdb.connect().from_arrow(table),
    "datafusion": lambda table: datafusion.SessionContext().from_arrow(table),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_library_gives_the_same_violations(kind: str, tables: dict, expected: dict) -> None:
    graph = Graph({name: KINDS[kind](table) for name, table in tables.items()})
    assert set(graph.describe().node_labels[0].properties) == {"id", "email", "team", "age"}
    report = graph.check(RULES)
    assert report.structure == []
    for rule, violations in expected.items():
        assert report[rule].violations == len(violations) > 0
        assert keys(graph.violations(RULES, rule).to_arrow()) == violations


def test_a_memory_limit_changes_no_count(tables: dict, expected: dict) -> None:
    report = Graph(tables, memory_limit="16M").check("SET graphdep.index = false;" + RULES)
    assert {rule.name: rule.violations for rule in report} == {name: len(rows) for name, rows in expected.items()}


def test_frames_are_found_as_the_files_of_a_folder(tables: dict, graph: Graph, tmp_path: Path) -> None:
    for name, table in tables.items():
        pyarrow.parquet.write_table(table, tmp_path / f"{name}.parquet")
    assert Graph(tmp_path).describe().to_dict() == graph.describe().to_dict()
    assert str(Graph(tmp_path).discover()) == str(graph.discover())


def test_arrow_memory_is_shared() -> None:
    table = pa.table({"id": range(100)})
    rows = Graph({"P": table}).sql("SELECT id FROM p").to_arrow()
    assert rows["id"].chunk(0).buffers()[1].address == table["id"].chunk(0).buffers()[1].address


def test_a_reader_under_two_names_is_read_once_and_a_used_one_warns() -> None:
    reader = pa.table({"id": [1, 2]}).to_reader()
    assert Graph({"A": reader, "B": reader}).describe().nodes == 4
    with pytest.warns(graphdep.DataWarning, match="only once"):
        Graph({"A": reader})


def test_ends_that_pandas_has_made_floats_find_their_nodes() -> None:
    frames = {"A": pd.DataFrame({"id": [1, 2]}), "B": pd.DataFrame({"id": [5, 6]})}
    graph = Graph({**frames, "to": pd.DataFrame({"src": [1, 2], "dst": [5, None]})})
    assert graph.describe().edge_labels[0].connects == [["A", "B"]]
    assert [(fault.problem, fault.rows) for fault in graph.check().structure] == [("null_endpoint", 1)]
    fractional = Graph({"A": frames["A"], "to": pd.DataFrame({"src": [1], "dst": [1.5]})})
    assert [fault.problem for fault in fractional.check().structure] == ["dangling_edge"]


def test_a_foreign_key_that_pandas_has_made_floats() -> None:
    orders = pd.DataFrame({"id": [10, 11, 12], "customer_id": [1, None, 999]})
    graph = Graph({"customers": pd.DataFrame({"id": [1, 2]}), "orders": orders}, options={"foreign_keys": True})
    assert ("dangling_edge", 1) in [(fault.problem, fault.rows) for fault in graph.check().structure]


def test_tables_of_one_shape_stay_apart() -> None:
    edges = {"a": [1.0, 2.0], "b": [2.0, 3.0]}
    frames = {name: pa.table({"src": [1.0, 1.0], "dst": targets}) for name, targets in edges.items()}
    graph = Graph({"P": pa.table({"id": [1, 2, 3]}), **frames})
    rule = "CREATE RULE r AS MATCH (a)-[:a]->(b) REQUIRE EXISTS { (a)-[:b]->(b) }"
    for script in [rule, "SET graphdep.index = false;" + rule]:
        assert graph.check(script)["r"].samples == [{"a": 1, "b": 1}]


LISTS = [[1], [1], [2], [3]]
LAYOUTS = {
    "runs": pyarrow.compute.run_end_encode(pa.array(["a", "a", "b", "c"])),
    "list view": pa.array(LISTS, pa.list_view(pa.int64())),
    "list view in a struct": pa.StructArray.from_arrays([pa.array(LISTS, pa.large_list_view(pa.int64()))], ["v"]),
    "slice of nested structs": pa.array([{"a": {"b": value}} for value in [9, 1, 1, 2, 3]]).slice(1),
}
KEY = "CREATE RULE k AS MATCH (a:P), (b:P) WHERE a.x = b.x REQUIRE a = b"


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rare_layouts_compare_by_their_values(layout: str) -> None:
    graph = Graph({"P": pa.table({"id": [1, 2, 3, 4], "x": LAYOUTS[layout]})})
    report = graph.check(KEY)
    assert (report["k"].violations, report["k"].matches, graph.chase(KEY).merged) == (2, 6, 1)


def test_unions_are_not_compared() -> None:
    union = pa.UnionArray.from_sparse(pa.array([0, 1], pa.int8()), [pa.array([1, 2]), pa.array(["a", "b"])])
    graph = Graph({"P": pa.table({"id": [1, 2], "x": union})})
    assert graph.check().ok
    with pytest.raises(graphdep.Error, match="cannot compare"):
        graph.check(KEY)


def test_a_column_of_labels_may_list_several() -> None:
    graph = Graph({"nodes": pl.DataFrame({":ID": [1, 2, 3], ":LABEL": ["A;B", "A", None]})})
    assert graph.check("CREATE RULE r AS MATCH (a:A) REQUIRE FALSE")["r"].violations == 2


@pytest.mark.parametrize("option", ["date_order", "ends"])
def test_options_that_do_not_fit_frames(option: str) -> None:
    with pytest.raises(graphdep.Error, match=f"option `{option}`"):
        Graph({"P": Nodes(ONE, "id")}, options={option: "a,b"})


def test_types_of_polars_that_arrow_lacks() -> None:
    frame = pl.DataFrame({"id": [1, 2], "none": [None, None], "empty": [[], []]})
    graph = Graph({"P": frame.with_columns(wide=pl.Series([2**100, 1], dtype=pl.Int128))})
    assert graph.check("CREATE RULE r AS MATCH (p) REQUIRE p.none > 1 OR p.wide > 1")["r"].violations == 1
    with pytest.raises(graphdep.Error, match="table `P`: column `thing` holds Python objects"):
        Graph({"P": frame.with_columns(thing=pl.Series([object(), object()]))})


def test_keys_ends_and_labels_can_be_said() -> None:
    graph = Graph(
        {
            "people": Nodes(pl.DataFrame({"no": [1, 2], "id": [7, 7]}), key="no", label="Person"),
            "places": Nodes(pl.DataFrame({"no": [1, 2], "sort": ["City", "Farm"]}), "no", label_column="sort"),
            "homes": Edges(
                pl.DataFrame({"who": [1, 2], "at": [2, 1]}), "who", "at", connects=("people", "places"), label="livesIn"
            ),
        }
    )
    rule = "CREATE RULE urban AS MATCH (a:Person) REQUIRE EXISTS { (a)-[:livesIn]->(:City) }"
    assert keys(graph.violations(rule, "urban").to_arrow()) == [(1,)]
    assert graph.check().ok


def test_keys_of_several_columns() -> None:
    rooms = Nodes(pl.DataFrame({"floor": [1, 1, 2], "no": [1, 2, 1]}), key=["floor", "no"], label="Room")
    doors = pl.DataFrame({"f": [1, 1, 2], "n": [1, 2, 1], "g": [1, 2, 2], "m": [2, 1, 2]})
    graph = Graph({"rooms": rooms, "door": Edges(doors, ["f", "n"], ["g", "m"])})
    report = graph.check("CREATE RULE level AS MATCH (a:Room)-[:door]->(b) REQUIRE a.floor = b.floor")
    assert (report["level"].violations, report["level"].matches) == (1, 2)
    assert [(fault.problem, fault.rows) for fault in report.structure] == [("dangling_edge", 1)]
    with pytest.raises(graphdep.Error, match="`door` must be given as"):
        Graph({"rooms": rooms, "door": doors})


ONE = pa.table({"id": [1]})
LOOP = pa.table({"src": [1], "dst": [1]})


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({}, "at least one table"),
        (ONE, "`Table` is no graph"),
        ({"P": [1]}, "table `P`: a `list` is no table"),
        ({"P": ONE, "p": ONE}, "but for case"),
        ({"P": ONE, "notes": pa.table({"text": ["a"]})}, "`notes` holds neither nodes nor edges"),
        ({"P": pa.table([[1], [2]], names=["id", "id"])}, "two columns are called `id`"),
        ({"P": pd.DataFrame({"id": [1, "a"]})}, "cannot read table `P`"),
        ({"P": pd.DataFrame({"id": [1], "year": [pd.Period("2020")]})}, "`year` holds periods"),
        ({"P": Nodes(ONE, "di")}, "`di`, which is no column"),
        ({"P": ONE, "Q": ONE, "e": LOOP}, 'options={"e.connects": "P,Q"}'),
        ({"P": ONE, "e": Edges(LOOP, "src", "dst", connects=("P", "X"))}, "`X`, which is no table of nodes"),
        ("no/such/folder", "cannot open"),
        ("no-such-script.sql", "no-such-script.sql"),
    ],
)
def test_bad_input_is_named(source: Any, words: str) -> None:
    with pytest.raises(graphdep.Error) as raised:
        Graph(source)
    assert words in str(raised.value)


def test_a_stream_that_breaks_is_an_error() -> None:
    def batches() -> Any:
        yield from ONE.to_batches()
        raise ValueError("the cable is cut")

    with pytest.raises(graphdep.Error, match="the cable is cut"):
        Graph({"P": pa.RecordBatchReader.from_batches(ONE.schema, batches())})


def test_scripts_and_options() -> None:
    of_file = Graph(PROJECT / "data" / "graph.sql")
    assert of_file.name == "sample"
    assert of_file.check(PROJECT / "sql" / "rules.sql")["one_capital"].violations == 2
    of_text = Graph(f"CREATE PROPERTY GRAPH staff FROM '{EXPORT}'; CREATE RULE none AS MATCH (t:Team) REQUIRE FALSE")
    assert (of_text.name, of_text.check()["none"].violations) == ("staff", 8)
    relabelled = Graph(EXPORT, options={"Team.label": "Squad"})
    assert [label.label for label in relabelled.describe().node_labels] == ["Person", "Squad"]
