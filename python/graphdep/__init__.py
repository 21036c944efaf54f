"""Discover, check and reason about the integrity rules of graph data.

>>> import graphdep
>>> graph = graphdep.Graph({"Person": people, "knows": knows})
>>> rules = graph.discover()
>>> graph.check(rules).raise_if_failed()
"""

import os as _os

from . import _native
from ._arguments import Parameter, Rules
from ._chased import Chased
from ._description import Description, Label
from ._discovery import DiscoveredRule, Discovery
from ._errors import CheckFailed, DataWarning, Error
from ._graph import Graph
from ._host import register_distances
from ._reasoning import cover, implies, lint, sat
from ._report import Report, RuleReport, StructureFinding
from ._rows import Rows
from ._tables import Edges, Nodes
from ._verdicts import Cover, Finding, Lint, Model, Verdict

__version__: str = _native.VERSION

__all__ = [
    "Chased",
    "CheckFailed",
    "Cover",
    "DataWarning",
    "Description",
    "DiscoveredRule",
    "Discovery",
    "Edges",
    "Error",
    "Finding",
    "Graph",
    "Label",
    "Lint",
    "Model",
    "Nodes",
    "Parameter",
    "Report",
    "Rows",
    "RuleReport",
    "Rules",
    "StructureFinding",
    "Verdict",
    "cover",
    "implies",
    "lint",
    "register_distances",
    "sat",
]

# Tracebacks and pickles then name `graphdep.Error`, and not the module behind it.
for _name in set(__all__) - {"Parameter", "Rules"}:
    globals()[_name].__module__ = __name__

if hasattr(_os, "register_at_fork"):
    _os.register_at_fork(
        before=_native.before_fork,
        after_in_parent=lambda: _native.after_fork(False),
        after_in_child=lambda: _native.after_fork(True),
    )
