"""Unit commitment under the full AC power flow.

The names in `__all__` are the public API, and keep working in later releases. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from ucli.errors import InputError, Interrupted, OutOfTime, UcliError

if TYPE_CHECKING:
    from ucli.api import Check, Result, Study, check, from_pandapower, from_pypsa, read, result, resume, solve

__version__ = "0.3.0"
__all__ = [
    "Check",
    "InputError",
    "Interrupted",
    "OutOfTime",
    "Result",
    "Study",
    "UcliError",
    "check",
    "from_pandapower",
    "from_pypsa",
    "read",
    "result",
    "resume",
    "solve",
]


def __getattr__(name: str) -> Any:
    """NumPy and the rest are imported on first use, so that `ucli --help` is quick."""
    if name not in __all__:
        raise AttributeError(f"module 'ucli' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module("ucli.api"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
