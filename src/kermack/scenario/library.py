"""The built-in models and bundled examples."""

from pathlib import Path

_LIBRARY = Path(__file__).parents[1] / "library"
EXAMPLE_FILE = "scenario.yaml"


def models() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_LIBRARY / "models").glob("*.yaml"))}


def examples() -> dict[str, Path]:
    files = sorted((_LIBRARY / "examples").glob(f"*/{EXAMPLE_FILE}"))
    return {path.parent.name: path for path in files}
