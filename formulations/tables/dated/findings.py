"""What comes up while the tables are read, so that all of it can be told at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from formulations.errors import InputError
from formulations.problems.spelling import shown
from formulations.tables.files.table import Table, listed, rows_named

_MOST_FAULTS_SHOWN = 30


@dataclass
class Findings:
    readings: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    faults: dict[tuple[str, str], list[object]] = field(default_factory=dict)
    """The rows that have each fault, by table and message."""

    def warn(self, sentence: str) -> None:
        self.warnings.append(sentence)

    def fault(self, table: Table, at: int, message: str) -> None:
        said = "; ".join(message.splitlines())
        self.faults.setdefault((table.source, said), []).append(table.row_numbers[at])

    def raise_faults(self) -> None:
        if not self.faults:
            return
        rows = {(source, row) for (source, _), own in self.faults.items() for row in own}
        lines = [f"  {source}, {rows_named(own)}: {said}" for (source, said), own in self.faults.items()]
        if (hidden := len(lines) - _MOST_FAULTS_SHOWN) > 0:
            lines[_MOST_FAULTS_SHOWN:] = [f"  and {counted(hidden, 'more fault')}"]
        them = "it" if len(rows) == 1 else "them"
        lead = f"{counted(len(rows), 'row')} cannot be used, and a plan without {them} would be wrong:"
        raise InputError("\n".join([lead, *lines]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(names: Sequence[object], noun: str) -> str:
    """As in "2 items ('A', 'B')"."""
    return f"{counted(len(names), noun)} ({listed([shown(name) for name in names], 3)})"
