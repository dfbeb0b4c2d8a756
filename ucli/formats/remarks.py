"""Collects what a converter has to say about the elements of another tool's network."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ucli.formats.matpower.case import element_label
from ucli.formats.source import some


class Remarks:
    """Holds faults and notices. The elements that get the same one are named together."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._faults: dict[str, list[str]] = defaultdict(list)
        self._notices: dict[str, list[str]] = defaultdict(list)
        self.general: list[str] = []  # notices on the whole network

    def refuse(self, kind: str, elements: Iterable, cause: str) -> None:
        self._faults[cause] += [element_label(kind, element) for element in elements]

    def note(self, kind: str, elements: Iterable, text: str) -> None:
        self._notices[text] += [element_label(kind, element) for element in elements]

    @property
    def faults(self) -> list[str]:
        return list(self._told(self._faults))

    @property
    def notices(self) -> tuple[str, ...]:
        return *(f"{self._name}: {text}" for text in self.general), *self._told(self._notices)

    def _told(self, remarks: dict[str, list[str]]) -> Iterator[str]:
        return (
            f"{self._name}, {some(list(dict.fromkeys(labels)))}: {text}" for text, labels in remarks.items() if labels
        )
