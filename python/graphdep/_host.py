"""Joins a session of datafusion-python."""

import sys
from typing import Any

from . import _native
from ._errors import Error

# Tables and functions cross as C structures, whose layout holds within one major version.
_MAJOR_VERSION = "55"


def require_fitting_datafusion(otherwise: str) -> None:
    """Refuses a version that could crash the process."""
    version = str(getattr(sys.modules.get("datafusion"), "__version__", "unknown"))
    if version.split(".")[0] != _MAJOR_VERSION:
        raise Error(f"graphdep fits datafusion {_MAJOR_VERSION}, and the version here is {version}", otherwise)


class _Function:
    def __init__(self, capsule: object) -> None:
        self._capsule = capsule

    def __datafusion_scalar_udf__(self) -> object:
        return self._capsule


def register_distances(ctx: Any) -> None:
    """Adds `edit_distance`, `jaccard_distance` and the other distances to a `datafusion.SessionContext`.

    They replace any functions of the same names there.
    """
    require_fitting_datafusion("install that version, or run the query with `Graph.sql`")
    for capsule in _native.distance_capsules():
        ctx.register_udf(sys.modules["datafusion"].udf(_Function(capsule)))
