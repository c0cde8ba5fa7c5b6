"""A table's cells, before anything is known of what they mean."""

import re
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from netsim.errors import InputError, suggest
from scenarios.data.dataset import Array, quoted
from scenarios.data.levels import key

Cells: TypeAlias = Any  # a pyarrow array, of trimmed text or of float64


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    names: list[str]
    columns: list[Cells]
    places: Array  # each row's line in its file, or its number
    unit: str
    notes: tuple[str, ...]
    separator: str | None = None  # None where the columns have types of their own
    categorical: frozenset[str] = frozenset()  # by the source's own declaration
    row_names: bool = False  # the first column only names the rows

    def where(self, row: Any) -> str:
        return f"{self.source}, {self.unit} {self.places[row]}"

    def take(self, rows: Array) -> Self:
        return replace(self, columns=[cells.take(rows) for cells in self.columns], places=self.places[rows])

    def find(self, column: str | int, asker: str) -> int:
        """A column's position, from its name or its number. Letter case and spacing matter only in a tie."""
        if isinstance(column, str):
            if column in self.names:
                return self.names.index(column)
            matches = [i for i, name in enumerate(self.names) if plain_name(name) == plain_name(column)]
            if len(matches) == 1:
                return matches[0]
            if not re.fullmatch(r"[0-9]{1,9}", column):
                hint = suggest(column, self.names)
                raise InputError(f"{asker}: {self.source} has no column {quoted(column)}; {hint}")
        if not 1 <= int(column) <= len(self.names):
            raise InputError(f"{asker}: {self.source} has no column {column}; they are numbered 1 to {len(self.names)}")
        return int(column) - 1


def plain_name(name: str) -> str:
    return re.sub(r"[\s_-]", "", key(name)[1]) or name


def unique_names(names: list[str]) -> list[str]:
    """A column with no name, or with the name of an earlier one, is named by its number."""
    unique: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        name = " ".join(name.split()) or f"column {number}"
        while name in unique:
            name = f"{name} (column {number})"
        unique[name] = None
    return list(unique)
