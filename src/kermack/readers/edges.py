"""Edge lists as they are published, and tables of nodes."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from kermack.errors import Place, warn
from kermack.readers.cells import name_key
from kermack.readers.columns import Table
from kermack.readers.files import Contents
from kermack.readers.labels import amounts
from kermack.readers.nodes import Node
from kermack.readers.numerals import MISSING, is_numeral
from kermack.readers.repeats import first_repeat
from kermack.readers.sheets import open_sheet
from kermack.readers.tables import open_table, sheet_table

MAX_NODES = 100_000_000
NAME_KEYS = ("name", "label", "Name", "Label")  # igraph's attribute for identity, and Gephi's
_STEMS = ("name", "node", "id", "person", "user", "vertex", "individual", "agent", "p")
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("i", "j"),
    ("u", "v"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("origin", "destination"),
    ("FromNodeId", "ToNodeId"),
    ("source_id", "target_id"),
    ("from_id", "to_id"),
    ("infector", "infectee"),
    *((who, whom) for who in ("person", "participant", "case") for whom in ("contact", "friend")),
    *((f"{stem}{a}", f"{stem}{b}") for stem in _STEMS for a, b in ("12", "ab", "ij")),
)
_WEIGHT = ("weight", "weights", "w", "strength")
_TIME = ("time", "t", "timestamp", "start", "onset", "contact_time", "datetime")
_END = ("end", "stop", "terminus")
_KNOWN = (*(name for pair in _ENDS for name in pair), *_WEIGHT, *_TIME, *_END, "duration")
_NODE = ("node", "id", "person", "node_id", "person_id", "label", "name")
_SECONDS_SINCE_1970 = 1e8  # from 1973 on; no weight is so large
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_NETWORKX_DATA = re.compile(r"\{(?:.*'weight': (?:np\.\w+\()?([^,})]+))?.*\}$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Distinct labels, int64 if every one is a whole number, and what is known of each."""

    labels: np.ndarray
    attributes: Mapping[str, np.ndarray] = field(default_factory=dict)
    names: np.ndarray | None = None  # other labels, by which other files may know the same nodes


@dataclass(frozen=True, eq=False)
class Edges:
    """Links as listed, their ends being positions among `nodes`."""

    nodes: Nodes
    sources: np.ndarray
    targets: np.ndarray
    place: Callable[[int | None], Place]  # of a link, or with None of them all
    weights: np.ndarray | None = None
    directed: bool = False
    starts: np.ndarray | None = None  # of timed contacts, in the file's own time
    ends: np.ndarray | None = None
    dated: bool = False  # times were timestamps, and are now seconds


def as_labels(texts: Sequence[str]) -> np.ndarray:
    if all(map(_INTEGER.fullmatch, texts)):
        return np.array(list(map(int, texts)), dtype=np.int64)
    return np.array(texts, dtype=object)


def as_attribute(texts: Sequence[str]) -> np.ndarray:
    """Floats where every value is a plain number, otherwise text."""
    present = [text for text in set(texts) if text.lower() not in MISSING]
    if present and all(re.fullmatch(r"-?(0|[1-9]\d*)(\.\d*)?([eE][+-]?\d+)?", x) for x in present):
        return np.array([np.nan if text.lower() in MISSING else float(text) for text in texts])
    return np.array(texts, dtype=object)


def edge_table(source: Node, contents: Contents, options: Mapping[str, Node]) -> Table:
    sheet = open_sheet(contents, options)
    if re.search(r"\s\{('.*)?\}$", sheet.text[:10_000], re.MULTILINE):
        unweighted = "1" if "'weight'" in sheet.text else ""
        text = _NETWORKX_DATA.sub(lambda found: found[1] or unweighted, sheet.text)
        sheet = open_sheet(replace(contents, data=text.encode()), {})
    return sheet_table(source, sheet, options, _KNOWN)


def table_edges(table: Table, options: Mapping[str, Node]) -> Edges:
    """The links of a table, given the keys of its layer."""
    timed, weight = "resolution" in options, options.get("weight")
    table = table if table.headed else _with_usual_names(table, timed)
    time, length = table.first_of(_TIME), table.first_of((*_END, "duration"))
    if timed and time is None:
        raise table.error("there is no column of times", "name one `time`, or use `columns`")
    if time and not timed and not length:
        raise table.error(
            f"the column {time!r} holds times, but the length of a contact is not given",
            "add `resolution`, such as 20s",
        )
    weights = table.find(weight) if weight and weight.is_text else table.first_of(_WEIGHT)
    nodes, sources, targets = _ends(table, *_end_columns(table, taken=(time, length, weights)))
    if table.has("duration") and not (time or weights or weight):
        cause = "the column 'duration' is not used, since the contacts have no times"
        warn(cause, "add `weight: duration` to weigh links by it, or `weight: 1`", table.place())
    if (
        "directed" not in options
        and table.has("type")
        and set(table.sample("type")) == {"Directed"}
    ):
        cause = "the column 'Type' says Directed, but an edge list's links go both ways"
        warn(cause, "say which with `directed: true` or `directed: false`", table.place())
    edges = Edges(Nodes(nodes), sources, targets, table.place)
    if weights:
        edges = replace(edges, weights=amounts(table, weights, "the weight"))
    return _with_times(edges, table, time) if time else edges


def _with_usual_names(table: Table, timed: bool) -> Table:
    usual = ("time", "source", "target") if timed else ("source", "target", "weight")
    width = len(table.columns)
    if width < 2 + timed:
        raise table.error(f"a line needs {', '.join(usual[: 2 + timed])}", "check the file", 0)
    if width >= 3 and not timed and _looks_timed(table):
        raise table.error(
            "the columns look like a time and two nodes, as SocioPatterns writes them",
            "add `resolution`, the length of one contact, such as 20s",
        )
    if width >= 3 and _ends_in_time(table, timed):
        resolution = "" if timed else " and `resolution`, the length of one contact, such as 20s"
        remedy = f"add `columns: [source, target, time]`{resolution}"
        raise table.error("the time seems to come last", remedy)
    if width > 3 and not timed:
        raise table.error(
            f"there are {width} columns and no header",
            "name them in order with `columns`, from source, target, weight, time and duration",
        )
    return replace(table, columns=usual[:width], cells=table.cells[:3])


def _looks_timed(table: Table) -> bool:
    """Whether the first column is a clock, or else the second shares values with only the third."""
    sample = table.take(np.arange(min(len(table), 20_000)))
    first, second, third = (set(sample.labels(name).tolist()) for name in table.columns[:3])
    if len(first & second) >= 0.1 * len(first):
        return False
    ticks = sorted(int(cell) for cell in first if cell.isdecimal())
    is_clock = len(ticks) == len(first) > 2 and not (np.diff(ticks) % 20).any()
    is_clock |= len(ticks) == len(first) and ticks[0] > _SECONDS_SINCE_1970 > 0 < len(
        second & third
    )
    is_shared = len(second) >= 10 and len(second & third) > 0.5 * len(second)
    return is_clock or is_shared or table.holds_dates(table.columns[0])


def _ends_in_time(table: Table, timed: bool) -> bool:
    if timed:
        return _looks_timed(replace(table, cells=table.cells[2::-1]))
    cells = table.sample(table.columns[2])
    return bool(cells) and all(x.isdecimal() and int(x) > _SECONDS_SINCE_1970 for x in cells)


def _end_columns(table: Table, taken: Sequence[str | None]) -> tuple[str, str]:
    for source, target in _ENDS:
        if table.has(source) and table.has(target):
            return table.find(source), table.find(target)
    others = [column for column in table.columns if column and column not in taken]
    if len(others) != 2:
        raise table.error(
            f"it is not clear what the columns {', '.join(table.columns[:12])} hold",
            "say which are the ends, as in `columns: {source: NAME, target: NAME}`",
        )
    return others[0], others[1]


def _ends(table: Table, source: str, target: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    whole = [ends for name in (source, target) if (ends := table.whole_numbers(name)) is not None]
    if len(whole) == 2:
        labels, positions = np.unique(np.concatenate(whole, dtype=np.int64), return_inverse=True)
    else:
        texts = np.concatenate(_node_labels(table, source, target)).tolist()
        position_of = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        labels = as_labels(list(position_of))
        positions = np.fromiter(map(position_of.__getitem__, texts), np.int32, len(texts))
    return labels, positions[: len(table)], positions[len(table) :]


def _node_labels(table: Table, *columns: str) -> list[np.ndarray]:
    found = [table.labels(column) for column in columns]
    distinct = set().union(*(labels.tolist() for labels in found))
    absent = {label for label in distinct if label.lower() in MISSING}
    # NA is a gap among numbers, but among words it may be Namibia, or someone's initials.
    if absent - {""} and not all(map(is_numeral, distinct - absent)):
        absent &= {""}
    absent |= {label for label in distinct if "missing" in table.options and table.is_marked(label)}
    for row, ends in enumerate(zip(*found, strict=True) if absent else ()):
        if not absent.isdisjoint(ends):
            remedy = "add it; someone with no links is listed under `nodes`"
            raise table.error("a node is missing from this line", remedy, row)
    return found


def _with_times(edges: Edges, table: Table, time: str) -> Edges:
    dated = table.holds_dates(time)
    starts, ends = _instants(table, time, dated), None
    if end := table.first_of(_END):
        ends = _instants(table, end, dated)
    elif table.has("duration"):
        ends = starts + amounts(table, "duration", "the duration")
    if ends is not None and (ends < starts).any():
        row = int((ends < starts).argmax())
        raise table.error("this contact ends before it starts", "correct its times", row)
    return replace(edges, starts=starts, ends=ends, dated=dated)


def _instants(table: Table, column: str, dated: bool) -> np.ndarray:
    times = table.seconds(column) if dated else table.numbers(column)
    if np.isnan(times).any():
        raise table.error("the time is missing", "add it", int(np.isnan(times).argmax()))
    return times


def read_node_table(node: Node) -> Nodes:
    """Labels and attributes. Without a header, the second column is the group."""
    if node.is_list:
        texts = [item.text() for item in node.items()]
        return Nodes(as_labels(list(dict.fromkeys(texts))))
    table = open_table(node, known=(*_NODE, "group"))
    if not table.headed:
        table = replace(table, columns=("node", "group", *table.columns[2:])[: len(table.columns)])
    if not len(table):
        raise table.error("the table has no rows", "give one for each node")
    column = table.first_of(_NODE) or table.columns[0]
    (labels,) = _node_labels(table, column)
    if (row := first_repeat(labels)) is not None:
        remedy = "correct its label, or pick each node's row with `where`"
        raise table.error("this node is listed twice", remedy, row)
    names = [name for name in table.columns if name and name_key(name) != name_key(column)]
    attributes = {name: attribute_column(table, name) for name in names}
    return Nodes(as_labels(labels.tolist()), attributes)


def attribute_column(table: Table, name: str) -> np.ndarray:
    """Floats where every value is a number, otherwise text; 007 is text."""
    texts = table.labels(name).tolist()
    present = [text for text in set(texts) if text.lower() not in MISSING]
    padded = any(re.match(r"0\d", text) for text in present)
    if present and not padded and all(map(is_numeral, present)):
        return table.numbers(name)
    return table.labels(name)
