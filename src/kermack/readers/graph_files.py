"""GraphML, GEXF, GML and Matrix Market files, as the programs that write them spell them."""

import io
import re
import warnings
from typing import Any

from kermack.readers.files import Contents

MAX_GRAPH_FILE_BYTES = 128 * 2**20  # NetworkX needs some twenty times a file's size in memory
_SIGNS = {
    "GraphML": r"<graphml\b",
    "GEXF": r"<gexf\b",
    "GML": r"(?m)^\s*graph\s*\[",
    "Matrix Market": r"(?i)^\W*%+ ?MatrixMarket",
}
_NOT_READ = {
    "Pajek": r"(?im)^\W*\*(vertices|network)\b",
    "Graphviz DOT": r"(?m)^\s*(strict )?(di)?graph\b[^\n{,]*\s*\{",
    "UCINET DL": r"(?i)^\W*dl\b[\s,]+(n|nr|format)\s*=",
    "GDF": r"^\W*nodedef>",
    "LEDA": r"LEDA\.GRAPH",
    "DIMACS": r"(?m)^p (edge|max|sp) \d+ \d+",
    "Netdraw VNA": r"(?im)^\*(node|tie) data",
}
_NOT_READ_SUFFIXES = {
    ".lgl": "LGL",
    ".g6": "graph6",
    ".s6": "sparse6",
    ".adjlist": "adjacency list",
}


def format_of(contents: Contents) -> str | None:
    """The graph format of a file, or None for a table."""
    start = contents.data[:5000].decode("latin-1").replace("\0", "").lstrip("ï»¿ÿþ")
    if form := next((name for name, sign in _SIGNS.items() if re.search(sign, start)), None):
        return form
    signed = (name for name, sign in _NOT_READ.items() if re.search(sign, start))
    if form := next(signed, _NOT_READ_SUFFIXES.get(contents.suffix)):
        raise contents.error(
            f"this is the {form} format, which is not read",
            "export it as GraphML, or load it with NetworkX or igraph and pass the graph",
        )
    return None


def parse_graph(contents: Contents, form: str) -> Any:
    """A NetworkX graph, or a sparse matrix."""
    if len(contents.data) > MAX_GRAPH_FILE_BYTES:
        cause = f"a {form} file may hold at most {MAX_GRAPH_FILE_BYTES // 2**20} MiB"
        raise contents.error(cause, "save the network as an edge list")
    text = re.sub(r"^\s*<\?xml[^>]*>", "", contents.text())  # now decoded, whatever it declares
    if "<!ENTITY" in text:
        raise contents.error("the file declares XML entities", "export it again without them")
    if form == "GEXF" and re.search(r"<spell\b|<edge\b[^>]* (start|timestamp)=", text):
        raise contents.error("its links change over time", "save them as time, source, target")
    parsers = {"GraphML": _graphml, "GEXF": _gexf, "GML": _gml, "Matrix Market": _matrix_market}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about ports and untyped keys
            return parsers[form](text)
    except Exception as problem:  # these parsers let the errors of every layer beneath through
        line = re.search(r"(?:[Ll]ine |at \()(\d+)", str(problem))
        raise contents.error(
            f"this {form} file cannot be read ({str(problem)[:200]})",
            "mend it, or export it again",
            int(line[1]) if line else None,
        ) from None


def _graphml(text: str) -> Any:
    import networkx

    return networkx.read_graphml(io.BytesIO(text.encode()))


def _gexf(text: str) -> Any:
    import networkx

    # Nodes and links are the same in every version, but NetworkX knows only some namespaces.
    text = re.sub(r"<viz:[^>]*>|</viz:\w+>", "", text)
    root = re.compile(r"""<gexf\b([^>]*?)(?:\sxmlns=["'][^"']*["']([^>]*))?>""")
    text = root.sub(r'<gexf xmlns="http://www.gexf.net/1.2draft"\1\2>', text, count=1)
    kinds = set(re.findall(r"""<edge\b[^>]*\stype=["'](\w+)""", text))
    if len(kinds) == 1 and text.count("<edge ") == len(re.findall(r"<edge\b[^>]*\stype=", text)):
        text = re.sub(r"""\sdefaultedgetype=["']\w+["']""", "", text, count=1)
        text = re.sub(r"<graph\b", f'<graph defaultedgetype="{kinds.pop()}"', text, count=1)
    return networkx.read_gexf(io.BytesIO(text.encode()), version="1.2draft")


def _gml(text: str) -> Any:
    import networkx

    text = text.encode("ascii", "xmlcharrefreplace").decode()
    if re.search(r'\bCreator\s+"?Gephi', text[:1000]):  # which calls a link's weight its value
        text = re.sub(r"\bCreator\s+Gephi", 'Creator "Gephi"', text, count=1)
        text = re.sub(r"(?m)^(\s*)value(?= \d)", r"\1weight", text)
    if not re.search(r"\bmultigraph\s", text):  # published files often list a link twice
        text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    text = re.sub(r"(?<=\s)(NaN|-?Inf)(?=\s*$)", lambda found: found[1].upper(), text, flags=re.M)
    graph = networkx.parse_gml(text, label=None)
    labels = {node: data.get("label") for node, data in graph.nodes(data=True)}
    named = None not in labels.values() and len(set(labels.values())) == len(labels)
    return networkx.relabel_nodes(graph, labels) if named else graph


def _matrix_market(text: str) -> Any:
    import scipy.io
    import scipy.sparse

    # Network repositories often begin the banner with one % only.
    text = re.sub(r"(?i)^\s*%+ ?MatrixMarket", "%%MatrixMarket", text)
    return scipy.sparse.coo_array(scipy.io.mmread(io.StringIO(text)))
