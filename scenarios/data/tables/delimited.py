"""CSV, TSV and their kin."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from netsim.errors import InputError
from scenarios.data.settings import DataSettings
from scenarios.data.tables.layout import SAMPLE, Line, lay_out, usual_width
from scenarios.data.tables.table import Table

# In a tie the earlier wins, since decimal commas can be as regular as the separator between them.
_SEPARATORS = "\t;|,"


def delimited_table(text: str, source: str, encoding: str, settings: DataSettings) -> Table:
    stated = re.match(r'"?sep=([^"\n])"?\n', text, re.IGNORECASE)  # Excel's convention
    skip = max(settings.skip_rows, bool(stated))
    separator = settings.separator or (stated[1] if stated else _detect_separator(text, skip))
    note = f"table, {encoding}, separator {separator!r}"
    return lay_out(_lines(text, separator, skip, source), source, "line", separator, note, settings)


def _detect_separator(text: str, skip: int) -> str:
    """The one that gives most early lines the same number of cells."""

    def regular_lines(separator: str) -> int:
        rows = []
        with suppress(InputError):  # quotes make no sense under the wrong separator
            for _, cells in islice(_lines(text, separator, skip, ""), SAMPLE):
                if any(map(str.strip, cells)) and not cells[0].startswith("# "):
                    rows.append(cells)
        return usual_width([cells for cells in rows if len(cells) > 1])[0]

    best = max(_SEPARATORS, key=regular_lines)
    if regular_lines(" ") > 2 * regular_lines(best) + 2 or not regular_lines(best):
        return " " if regular_lines(" ") else ","
    return best


def _lines(text: str, separator: str, skip: int, source: str) -> Iterator[Line]:
    lines: Iterator[str] = (match[0] for match in islice(re.finditer(r".*\n|.+", text), skip, None))
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif re.search(r'" +(?:\n|$|[,;|\t])', text[:100_000]):  # strict quoting allows no padding after a quote
        padding = re.compile(rf'((?:^|{re.escape(separator)}) *"(?:[^"]|"")*") +(?={re.escape(separator)}|$)')
        lines = (padding.sub(r"\1", line) for line in lines)
    # Strict, or one unclosed quote would swallow the rows below it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = skip + 1
    try:
        for cells in reader:
            yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {number}: a quote is not closed, or a cell is too long ({error}); "
            "correct it, or set problem.separator"
        ) from None
