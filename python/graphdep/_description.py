"""What a graph holds."""

from __future__ import annotations

from dataclasses import dataclass

from . import _native
from ._printed import Printed, records


@dataclass(frozen=True)
class Label:
    """The nodes or the edges that bear one label.

    Attributes:
        label: The label.
        count: How many bear it.
        properties: The type of each property that one of them has.
        connects: For edges, the pairs of node tables that they run between.
    """

    label: str
    count: int
    properties: dict[str, str]
    connects: list[list[str]] | None


class Description(Printed):
    """How a graph was read. It prints as `graphdep describe` does.

    Attributes:
        nodes: How many nodes there are.
        edges: How many edges there are.
        node_labels: The labels of the nodes.
        edge_labels: The labels of the edges.
    """

    def __init__(self, printed: _native.Printed) -> None:
        super().__init__(printed)
        values = self.to_dict()
        self.nodes: int = values["nodes"]
        self.edges: int = values["edges"]
        self.node_labels = records(Label, values["node_labels"])
        self.edge_labels = records(Label, values["edge_labels"])
