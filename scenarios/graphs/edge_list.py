"""Edge lists: one edge in each row, under an optional header."""

import ast
import re
from difflib import get_close_matches
from typing import Any

from netsim.errors import InputError
from scenarios.graphs.labels import Labels, folded
from scenarios.graphs.notes import some
from scenarios.graphs.quantities import BLANKS, NUMBER, kind_of, meaning
from scenarios.graphs.raw import RawGraph, RawLink, plain
from scenarios.graphs.rows import Row, Sheet, use_decimal_points
from scenarios.graphs.settings import GraphSettings

_PAIRS = "source target, from to, src dst, src dest, src tgt, source destination, source dest, start end"
_MORE_PAIRS = "origin destination, sender receiver, tail head, 1 2, a b, u v, i j"
_ENDS = [tuple(pair.split()) for pair in f"{_PAIRS}, {_MORE_PAIRS}".split(",")]
_FILLER = re.compile(r"node|vertex|agent|site|city|host|router|region|name|id")
_COORDINATE = re.compile(r"(.+?)(longitude|latitude|lon|lng|lat)")
_FIELDS = "fields"  # the column that holds networkx's dictionary of attributes


def _ends(names: list[str]) -> tuple[int, int] | None:
    """The columns of the two ends, from names such as `src`, `FromNodeId` or `node 1`."""
    words = [_FILLER.sub("", plain(name)) for name in names]
    for source, target in _ENDS:
        if source in words and target in words:
            ends = words.index(source), words.index(target)
            if not any(NUMBER.fullmatch(names[end]) for end in ends):
                return ends
    return None


def _is_data(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", ".")) or kind_of(cell))


def header_index(rows: list[Row]) -> int | None:
    """Where a row names the two ends' columns. `a,b` is an edge if other rows mention a or b."""
    for index, row in enumerate(rows[:20]):
        if any(map(_is_data, row.cells)) or not (ends := _ends(row.cells)):
            continue
        names = {folded(row.cells[end]) for end in ends}
        others = (other for other in rows if other.cells != row.cells)
        if any(map(meaning, row.cells)):
            return index
        if not any(folded(other.cell(end)) in names for other in others for end in ends):
            return index
    return None


def _is_unknown_header(first: Row, body: list[Row]) -> bool:
    """Words above a column of numbers, or a word such as `latency`."""
    if any(map(_is_data, first.cells)) or not body:
        return False
    return any(map(meaning, first.cells[2:])) or any(
        cell.lower() not in BLANKS and all(_is_data(row.cell(column)) for row in body[:1000])
        for column, cell in enumerate(first.cells)
    )


def _split_header(sheet: Sheet, notes: list[str]) -> tuple[list[str] | None, list[Row]]:
    rows = sheet.rows
    if (index := header_index(rows)) is not None:
        if any(sum(map(_is_data, row.cells[:2])) == 2 for row in rows[:index]):
            raise InputError(f"line {rows[index].line}: the header comes after some edges; move it up")
        if index:
            notes.append(f"skipped above the header: {some(' '.join(row.cells) for row in rows[:index])}")
        header = rows[index].cells
        return header, [row for row in rows[index:] if row.cells != header]  # joined files repeat it
    if _is_unknown_header(rows[0], rows[1:]):
        notes.append(f"took line {rows[0].line} for a header: {some(rows[0].cells)}")
        return rows[0].cells, rows[1:]
    width = max(len(row.cells) for row in rows)
    return next((names for names in sheet.comments if len(names) == width and _ends(names)), None), rows


def _guess_names(rows: list[Row], separator: str, settings: GraphSettings) -> list[str]:
    """Without a header, a column beyond the second is known by the unit in its cells."""
    names = ["source", "target"]
    for column in range(2, max(len(row.cells) for row in rows)):
        filled = [row for row in rows if row.cell(column).lower() not in BLANKS]
        cell = filled[0].cells[column] if filled else "0"
        name = _FIELDS if cell.startswith("{") else kind_of(cell.replace(",", "."))
        if not name and column == 2 and settings.latency_unit:
            name = "latency"
        ragged = any(len(row.cells) <= column for row in rows)
        if not name and filled and (ragged or (separator == " " and not _is_data(cell))):
            raise InputError(
                f"line {filled[0].line}: {some([cell])} follows the edge's two ends. Write one edge in each "
                "row, quote labels that hold spaces, or name the columns in a header or in network.columns"
            )
        names.append(name or f"column {column + 1}")
    return names


def _refuse_counts(rows: list[Row]) -> None:
    """Some programs begin with the numbers of nodes and edges, which would pass for one more edge."""
    first = rows[0].cells[:2]
    if len(rows) > 3 and first[1:] == [str(len(rows) - 1)]:
        nodes = {cell for row in rows[1:] for cell in row.cells[:2]}
        if first[0] == str(len(nodes)) and not nodes.issuperset(first):
            raise InputError(
                f"line {rows[0].line} looks like the numbers of nodes and edges; "
                'delete it or, if it is an edge, put a header "source target" above it'
            )


def _report_unused(unused: list[str], names: list[str], notes: list[str]) -> None:
    """A column that was surely meant as latency or bandwidth must not be passed over."""
    kinds = {means.kind for name in names if (means := meaning(name))}
    for kind, words in {"latency": ["latency", "delay", "rtt"], "bandwidth": ["bandwidth"]}.items():
        for name in unused:
            word = plain(name)
            if kind not in kinds and (
                any(w in word for w in words) or get_close_matches(word, words, 1, 0.8)
            ):
                raise InputError(
                    f"the column {some([name])} is not understood; call it {kind}, latency_ms, rtt_ms or "
                    "bandwidth_mbps as fits, in the header or in network.columns"
                )
    if unused:
        notes.append(f"ignored {some(unused)}; network.columns can name them latency, bandwidth or length")


def _dictionary(row: Row, column: int) -> dict[Any, Any]:
    try:  # NumPy's numbers print as np.float64(0.5)
        return dict(ast.literal_eval(re.sub(r"np\.\w+\(", "(", row.cell(column) or "{}")))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        raise InputError(f"line {row.line}: {some([row.cell(column)])} is not a dictionary") from None


def read_edge_list(sheet: Sheet, settings: GraphSettings, notes: list[str]) -> RawGraph:
    header, rows = _split_header(sheet, notes)
    if not rows:
        raise InputError("the file has a header and no edges")
    if not (header or settings.columns):
        _refuse_counts(rows)
    names = settings.columns or header or _guess_names(rows, sheet.separator, settings)
    ends = _ends(names) or (0, 1)
    if len(names) < 2 or any(meaning(names[end]) for end in ends):
        raise InputError(f"the columns {some(names)} do not name an edge's ends; call two source and target")

    measures = {name: c for c, name in enumerate(names) if meaning(name)}
    if repeated := [name for name in measures if names.count(name) > 1]:
        raise InputError(f"two columns are called {some(repeated)}; keep one")
    coordinates = {
        c: (end, match[2])
        for c, name in enumerate(names)
        for end in ends
        if (match := _COORDINATE.fullmatch(plain(name))) and match[1] == plain(names[end])
    }
    dictionary = names.index(_FIELDS) if _FIELDS in names and not header else None
    used = {*ends, *measures.values(), *coordinates, dictionary}
    _report_unused([name for c, name in enumerate(names) if c not in used], names, notes)
    use_decimal_points(rows, [*measures.values(), *coordinates])

    labels = Labels(settings.exact_labels)
    nodes: dict[Any, dict[str, str]] = {}
    links = []
    for row in rows:
        if any(row.cells[len(names) :]):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, but there are {len(names)} columns "
                f"({some(names)}); quote a cell that holds the separator"
            )
        source, target = row.cell(ends[0]), row.cell(ends[1])
        if not (source and target):
            raise InputError(f"line {row.line}: an edge needs two ends, and this has {some(row.cells)}")
        source, target = labels.node(source), labels.node(target)
        nodes.setdefault(source, {})
        nodes.setdefault(target, {})
        for c, (end, axis) in coordinates.items():
            if row.cell(c):
                nodes[source if end == ends[0] else target].setdefault(axis, row.cells[c])
        fields = {name: row.cell(c) for name, c in measures.items()}
        if dictionary is not None:
            fields |= _dictionary(row, dictionary)
        links.append(RawLink(source, target, fields, row.line))
    labels.report(notes)
    return RawGraph(nodes, links, directed=None)
