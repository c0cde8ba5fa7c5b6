"""The distinct values of a label, a category or a site, in one order that all sites share."""

import re
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from scenarios.data.dataset import Array, Pool, listing, quoted

Key = tuple[Decimal, str]

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d{1,3})?")


def spelling(value: object) -> str:
    return repr(value + 0.0).removesuffix(".0") if isinstance(value, float) else str(value)


def key(value: object) -> Key:
    """Blind to letter case, spacing and a final period. Numbers sort by size, and before words."""
    text = " ".join(unicodedata.normalize("NFKC", spelling(value)).casefold().split())
    text = text.removesuffix(".") or text
    return (Decimal(text), "") if _NUMBER.fullmatch(text) else (Decimal("inf"), text)


@dataclass(frozen=True)
class Levels:
    names: list[str]
    positions: dict[Key, int]
    notes: list[str]

    def code(self, values: Array) -> Array:
        """Each value's position among the levels, or -1."""
        cells = values.tolist()
        codes = {cell: self.positions.get(key(cell), -1) for cell in set(cells)}
        return np.fromiter(map(codes.__getitem__, cells), np.int64, len(cells))


def tally(values: Array) -> dict[str, int]:
    return {spelling(value): count for value, count in Counter(values.tolist()).items()}


def agree_levels(tallies: list[dict[str, int]], pool: Pool) -> Levels:
    """The levels of all parts, each named by its commonest spelling."""
    spellings: dict[Key, Counter[str]] = defaultdict(Counter)
    # Sorted, so that what leaves a site says nothing of the order of its rows.
    for counts in pool([dict(sorted(counts.items())) for counts in tallies]):
        for text, count in counts.items():
            spellings[key(text)][text] += count
    keys = sorted(spellings)
    ranked = [sorted(sorted(spellings[k]), key=spellings[k].__getitem__, reverse=True) for k in keys]
    notes = [f"read {listing(list(map(quoted, rest)))} as {quoted(name)}" for name, *rest in ranked if rest]
    return Levels([names[0] for names in ranked], {k: i for i, k in enumerate(keys)}, notes)
