"""The sample graph, made once."""

import pyarrow as pa
import pytest
import samples

import graphdep


@pytest.fixture(scope="session")
def tables() -> dict[str, pa.Table]:
    return samples.social()


@pytest.fixture(scope="session")
def expected(tables: dict[str, pa.Table]) -> dict[str, list[tuple[int, ...]]]:
    return samples.expected(tables)


@pytest.fixture(scope="session")
def graph(tables: dict[str, pa.Table]) -> graphdep.Graph:
    return graphdep.Graph(tables)
