"""Tell which of the labels typed in an edge list or a matrix name the same node."""

import re
import unicodedata

from scenarios.graphs.limits import check_size
from scenarios.graphs.notes import counted, some

_WHOLE_NUMBER = re.compile(r"\+?0*(\d+)(?:[.,]0)?")  # a spreadsheet writes 7 as 7.0


def folded(label: str) -> str:
    """The label without differences of case, spacing and Unicode form."""
    if number := _WHOLE_NUMBER.fullmatch(label):
        return number[1]
    return "".join(unicodedata.normalize("NFKC", label).replace("\u200b", "").casefold().split())


class Labels:
    """Names each node by the first spelling of its label."""

    def __init__(self, exact: bool) -> None:
        self._exact = exact
        self._by_spelling: dict[str, str] = {}
        self._by_key: dict[str, str] = {}
        self._respelt: list[str] = []

    def node(self, label: str) -> str:
        if label not in self._by_spelling:
            key = label if self._exact else folded(label)
            if key in self._by_key:
                self._respelt.append(label)
            name = key if _WHOLE_NUMBER.fullmatch(label) else label
            self._by_spelling[label] = self._by_key.setdefault(key, name)
            check_size(agents=len(self._by_key))
        return self._by_spelling[label]

    def report(self, notes: list[str]) -> None:
        if self._respelt:
            notes.append(
                f"took {counted(len(self._respelt), 'label')} for another spelling of an earlier one: "
                f"{some(self._respelt)} (network.exact_labels = true keeps them apart)"
            )
