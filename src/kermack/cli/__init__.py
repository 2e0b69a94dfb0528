"""The command line: a thin front end over the public functions."""

import atexit
import gc

_OBJECTS_BEFORE_COLLECTING, _OBJECTS_BETWEEN_COLLECTIONS = 1_000_000, 100_000


def main() -> None:
    # Imports and charts make many objects and little garbage, and none matters at the end.
    gc.set_threshold(_OBJECTS_BEFORE_COLLECTING)
    gc.callbacks.append(lambda *_: gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS))
    atexit.register(gc.freeze)
    from kermack.cli.commands import app

    app(prog_name="kermack")
