"""Write an epidemic model once; simulate, analyse, fit and compare it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kermack.errors import KermackWarning, ScenarioError
from kermack.version import __version__

if TYPE_CHECKING:
    from kermack.api import (
        analyze,
        backtest,
        compare,
        contact_matrix,
        countries,
        fit,
        forecast,
        load,
        particle_filter,
        plot_contacts,
        read,
        read_table,
        score,
        sensitivity,
        simulate,
    )

__all__ = [
    "KermackWarning",
    "ScenarioError",
    "__version__",
    "analyze",
    "backtest",
    "compare",
    "contact_matrix",
    "countries",
    "fit",
    "forecast",
    "load",
    "particle_filter",
    "plot_contacts",
    "read",
    "read_table",
    "score",
    "sensitivity",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `kermack --help` loads no numerical library.
    if name in __all__:
        return getattr(import_module("kermack.api"), name)
    raise AttributeError(f"module 'kermack' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
