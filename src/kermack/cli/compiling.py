"""compile, and compiling side by side for the other commands."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from kermack import precompile
from kermack.cli.session import Session
from kermack.comparison.alternatives import named_alternatives
from kermack.engines.catalogue import ENGINES
from kermack.jit.cache import cache_folder
from kermack.readers.nodes import from_python
from kermack.scenario.scenario import Scenario


def compile_kernels(session: Session, engines: Sequence[str] = ()) -> None:
    precompile.compile_all(
        [from_python(name, "ENGINE").choice(ENGINES, "engine") for name in engines]
    )
    session.end_progress()
    session.say(f"The kernels are in {cache_folder()}")


def compiling_for(scenario: Scenario, engines: str = "") -> AbstractContextManager[Any]:
    """For a scenario and its alternatives, or for the engines that are to be compared."""

    def named() -> list[str]:
        own = (str(each.settings.engine) for each in named_alternatives(scenario).values())
        names = map(str.strip, engines.split(",")) if engines else own
        return [name for name in names if name in ENGINES]

    return precompile.side_by_side(named)
