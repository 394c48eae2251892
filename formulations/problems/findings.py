"""What comes up while a table is read: each finding has a code, the rows that it is about, and its text."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Level = Literal["note", "warning", "fault", "question"]
"""A note says how something was read. A fault makes its rows unusable, and a question stops the run."""


@dataclass(frozen=True)
class Finding:
    """One thing to tell the user. Programs go by `code` and `rows`, and never by `text`."""

    level: Level
    code: str
    text: str
    rows: tuple[int, ...] = ()
    """Positions in the table, from 0."""


class Findings(list[Finding]):
    """The findings about one table, in the order in which they came up."""

    def __init__(self) -> None:
        self.faulty: set[int] = set()

    def add(self, level: Level, code: str, text: str, rows: Iterable[int] = ()) -> None:
        """Record a finding."""
        self.append(Finding(level, code, text, tuple(map(int, rows))))
        self.faulty.update(self[-1].rows if level == "fault" else ())

    def of(self, level: Level) -> list[Finding]:
        """Those of one level."""
        return [one for one in self if one.level == level]

    def faults_by_row(self) -> dict[int, str]:
        """All that is wrong with each faulty row."""
        texts: dict[int, list[str]] = {}
        for fault in self.of("fault"):
            for row in fault.rows:
                texts.setdefault(row, []).append(fault.text)
        return {row: "; ".join(texts[row]) for row in sorted(texts)}


def counted(count: int, noun: str) -> str:
    """As in "1 item" and "1,200 items"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
