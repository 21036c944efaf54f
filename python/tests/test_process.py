"""Ctrl-C, threads and forks. What could hang or crash runs in a process of its own."""

import functools
import http.server
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet
import pytest
from samples import RULES, command, run_python

import graphdep

ENDLESS = {
    "check": "graph.check(PAIRS)",
    "count": "graph.violations(PAIRS, 'pairs').count()",
    "stream": "pyarrow.table(graph.violations(PAIRS, 'pairs'))",
    "late in a stream": "[None for _ in pyarrow.RecordBatchReader.from_stream(graph.sql(COUNTING))]",
    "chase": "graph.chase(PARENTS, max_rounds=10**9, max_created=10**15)",
    "sat": "graphdep.sat(PIGEONS, timeout=1e6)",
    "sat in SQL": "graph.sql('SET graphdep.timeout = 1000000; SELECT * FROM satisfiable()', PIGEONS).to_arrow()",
}


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="it reads the state of threads as Linux shows it")
@pytest.mark.parametrize("work", ENDLESS)
def test_ctrl_c_stops_endless_work(work: str) -> None:
    # The timer fires only if the GIL is free.
    program = f"""
import itertools, os, pathlib, signal, threading, time, warnings
import graphdep, pyarrow
warnings.simplefilter("ignore")
graph = graphdep.Graph({{"P": pyarrow.table({{"id": range(300_000)}}), "Q": pyarrow.table({{"id": [1]}})}})
PAIRS = "CREATE RULE pairs AS MATCH (a:P), (b:P) REQUIRE (a.id * b.id) % 7 < 7"
COUNTING = "SELECT * FROM range(1000000000000000)"
PARENTS = "CREATE RULE parent AS MATCH (a:Q) REQUIRE EXISTS {{ (a)-[:parent]->(:Q) }}"
in_holes = [f"p.v{{at}} IN ({{', '.join(map(str, range(19)))}})" for at in range(20)]
apart = [f"p.v{{a}} <> p.v{{b}}" for a, b in itertools.combinations(range(20), 2)]
PIGEONS = [f"CREATE RULE r{{at}} AS MATCH (p:P) REQUIRE {{it}}" for at, it in enumerate(in_holes + apart)]

def threads_of_jobs():
    count = 0
    for task in pathlib.Path("/proc/self/task").iterdir():
        try:
            count += (task / "comm").read_text() == "graphdep\\n"
        except OSError:
            pass
    return count

threading.Timer(1, os.kill, [os.getpid(), signal.SIGINT]).start()
try:
    {ENDLESS[work]}
except KeyboardInterrupt:
    print("interrupted")
except pyarrow.ArrowInvalid as error:
    print("interrupted" if "KeyboardInterrupt" in str(error) and {work!r} == "late in a stream" else error)
while threads_of_jobs():
    time.sleep(0.05)
print(graph.describe().nodes)
"""
    assert run_python(program) == "interrupted\n300001\n"


def test_threads_share_a_graph_and_not_their_rules(graph: graphdep.Graph, tables: dict) -> None:
    ages = tables["Person"]["age"].to_pylist()

    def younger_than(least: int) -> int:
        rule = "CREATE RULE r AS MATCH (p:Person) REQUIRE p.age >= $least"
        return graph.check(rule, params={"least": least})["r"].violations

    with ThreadPoolExecutor(6) as pool:
        counts = list(pool.map(younger_than, range(20, 44)))
    assert counts == [sum((age or 0) < least for age in ages) for least in range(20, 44)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_forked_processes_do_all_that_their_parent_does() -> None:
    program = """
import multiprocessing, threading
import graphdep, samples
graph = graphdep.Graph(samples.social(3000))
rows = graph.violations(samples.RULES, "same_team")

def everything(_):
    return (
        graph.check(samples.RULES).rules,
        rows.count(),
        graph.sql("SELECT * FROM violations('g', 'same_team')", samples.RULES).count(),
        str(graphdep.Graph(samples.EXPORT).discover()),
        graph.chase(samples.RULES, only="email_is_key").conflicts,
        graphdep.cover(samples.RULES).kept,
    )

def keep_busy():
    while not done.is_set():
        graph.check(samples.RULES)

in_parent, done = everything(0), threading.Event()
threading.Thread(target=keep_busy).start()
with multiprocessing.get_context("fork").Pool(3) as pool:
    done.set()
    print(pool.map(everything, range(3)) == [in_parent] * 3, everything(0) == in_parent)
"""
    assert run_python(program) == "True True\n"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_child_leaves_its_parents_temporary_files(tmp_path: Path) -> None:
    (tmp_path / "P.csv").write_text("id,name\n" + "".join(f"{at},name number {at}\n" for at in range(200_000)))
    program = """
import os, sys, graphdep
graph = graphdep.Graph(sys.argv[1], memory_limit="16M")
if os.fork() == 0:
    del graph
    sys.exit()
os.wait()
print(graph.sql("SELECT * FROM p WHERE name LIKE '%77777'").count())
"""
    assert run_python(program, tmp_path) == "2\n"


class KeepsConnections(http.server.SimpleHTTPRequestHandler):
    """Serves files."""

    protocol_version = "HTTP/1.1"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_a_url_serves_threads_and_forks(tmp_path: Path) -> None:
    pyarrow.parquet.write_table(pa.table({"src": range(50), "dst": range(1, 51)}), tmp_path / "edges.parquet")
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(KeepsConnections, directory=tmp_path))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    program = """
import concurrent.futures, multiprocessing, sys, graphdep
graph = graphdep.Graph(sys.argv[1])
def edges(_):
    return graph.describe().edges
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    print(set(pool.map(edges, range(12))))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(set(pool.map(edges, range(4))))
"""
    try:
        assert run_python(program, f"http://127.0.0.1:{server.server_port}/edges.parquet") == "{50}\n{50}\n"
    finally:
        server.shutdown()


def test_the_wheel_has_the_command() -> None:
    assert command("--version").stdout == f"graphdep {graphdep.__version__}\n"
    assert command("sat", "-", input=RULES).returncode == 0
    missing = command("check", "missing.sql")
    assert (missing.returncode, "missing.sql" in missing.stderr) == (2, True)
