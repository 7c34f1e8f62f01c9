"""Where results leave this layer: pictures, reports and saved files.

Those live in higher layers, which this one must not import. The package's `__init__` says which
function serves each outlet, and it is imported on first use.
"""

from pkgutil import resolve_name
from typing import Any

_SERVED_BY: dict[str, str] = {}


def connect(**functions: str) -> None:
    """Name the `module:function` that serves each outlet."""
    _SERVED_BY.update(functions)


def send(outlet: str, *args: Any, **kwargs: Any) -> Any:
    """Call an outlet's function."""
    return resolve_name(_SERVED_BY[outlet])(*args, **kwargs)
