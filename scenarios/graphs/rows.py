"""Cut an edge list or a matrix into cells, however it was typed or saved."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from netsim.errors import InputError
from scenarios.graphs.limits import MAX_CELLS, check_size
from scenarios.graphs.notes import counted, some
from scenarios.graphs.quantities import NUMBER, kind_of

_COMMENT_MARKS = ("#", "%", "//")
_WRAPPING = ("sep=", '"sep=', "```")  # Excel's hint, and the fence around a pasted block
_PLAIN_EDGE = re.compile(r"^\d+[ \t,;](\d+)$", re.MULTILINE)
_END_COMMENT = re.compile(r'\s#(\s[^"]*)?$')
_ATTRIBUTES = re.compile(r"\{(?:'.*)?\}$")  # as networkx's write_edgelist ends a line
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?![\d,.])")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}(?![\deE])")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    separator: str
    comments: list[list[str]]
    """The comments above the first row, as cells, since one of them may name the columns."""


def read_sheet(text: str, notes: list[str]) -> Sheet:
    """The rows, without comments, empty rows and columns, or a title."""
    check_size(edges=text.count("\n") - text.count("\n#") - 1)
    check_size(agents=len(set(_PLAIN_EDGE.findall(text))))  # a lower bound, long before the rows are read
    lone_spaces = text.count(" ") - 2 * text.count("  ")  # runs of spaces only align the columns
    if max(lone_spaces, *map(text.count, ",;\t|")) > MAX_CELLS:
        raise InputError(f"the file has more than the limit of {MAX_CELLS:,} cells")
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().removeprefix('"').startswith(_COMMENT_MARKS):
            comments.append((number, line.strip().lstrip("#%/ ")))
        elif line.strip() and not line.startswith(_WRAPPING):
            lines.append((number, _END_COMMENT.sub("", line) if "#" in line else line))

    separator = _separator([line for _, line in lines[:200]])
    rows = [Row(number, _cells(line, separator, number)) for number, line in lines]
    rows = _without_empty_columns(_without_title([row for row in rows if any(row.cells)], notes))
    if not rows:
        raise InputError("the file has no edges")
    if among_rows := [line for number, line in comments if number > rows[0].line]:
        notes.append(f"skipped {counted(len(among_rows), 'comment')} among the rows: {some(among_rows)}")
    above = [line.replace('"', "") for number, line in comments if number < rows[0].line]
    return Sheet(rows, separator, [_cells(line, _separator([line]), 0) for line in above[-20:]])


def _separator(lines: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that divides most lines; else a space, for any blanks."""
    lines = [re.sub(r'"[^"]*"', "_", _ATTRIBUTES.sub("", line) if "}" in line else line) for line in lines]

    def divides(line: str, separator: str) -> bool:
        first, found, _ = line.partition(separator)
        return bool(found) and not re.fullmatch(r"\s*\d+\s+\d+(\s.*)?|.*[,;]\s*", first)

    most = (s for s in "\t;|," if 2 * sum(divides(line, s) for line in lines) >= len(lines))
    return next(most, " ")


def _cells(line: str, separator: str, number: int) -> list[str]:
    if line.endswith("}") and (attributes := _ATTRIBUTES.search(line)):
        return [*_cells(line[: attributes.start()].removesuffix(separator), separator, number), attributes[0]]
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    elif line.count('"') % 2:
        raise InputError(f"line {number}: a quotation mark is not closed")
    else:
        line = " ".join(line.split()) if separator == " " else line
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
    if separator != " ":
        return [cell.strip() for cell in cells]
    for i in range(len(cells) - 1, 2, -1):  # "20 ms" and "latency (ms)" are one cell each
        if cells[i].startswith(("(", "[")) or (cells[i][:1].isalpha() and kind_of(cells[i - 1] + cells[i])):
            cells[i - 1 : i + 1] = [f"{cells[i - 1]} {cells[i]}"]
    return cells


def _without_title(rows: list[Row], notes: list[str]) -> list[Row]:
    def is_title(row: Row) -> bool:
        return bool(row.cells[0]) and not any(row.cells[1:]) and not NUMBER.fullmatch(row.cells[0])

    start = next((i for i, row in enumerate(rows) if not is_title(row)), 0)
    if start:
        notes.append(f"skipped the title {some(row.cells[0] for row in rows[:start])}")
    return rows[start:]


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    if all(len(row.cells) <= len(used) for row in rows):
        return rows
    return [Row(line, [cell for column, cell in enumerate(cells) if column in used]) for line, cells in rows]


def use_decimal_points(rows: list[Row], columns: Iterable[int]) -> None:
    """Rewrite decimal commas in these columns, unless a mark could also group thousands."""
    columns = list(columns)
    marked = [(row, c) for row in rows for c in columns if "," in row.cell(c)]
    commas = [(row, c) for row, c in marked if _DECIMAL_COMMA.match(row.cells[c])]
    if not commas:
        return
    if all(_MAYBE_THOUSANDS.match(row.cells[c]) for row, c in commas):
        unclear = commas
    else:
        points = ((row, c) for row in rows for c in columns if "." in row.cell(c))
        unclear = [(row, c) for row, c in points if _MAYBE_THOUSANDS.match(row.cells[c])]
    for row, c in unclear[:1]:
        raise InputError(
            f"line {row.line}: {some([row.cells[c]])} could have decimals or thousands; "
            "write numbers with a decimal point and no thousands separator"
        )
    for row, c in commas:
        row.cells[c] = row.cells[c].replace(",", ".")
