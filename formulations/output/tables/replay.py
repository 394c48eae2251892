"""A replay as a file."""

from pathlib import Path

import pandas as pd

from formulations.output.data import check_format, write_csv, write_json, write_parquet
from formulations.output.saving import replacing
from formulations.output.views.replay import SHARES, figures_of
from formulations.tables.files.table import Dialect


def save_replay(target: Path, format: str, replayed: pd.DataFrame) -> None:
    check_format(format, len(replayed))
    with replacing(target) as scratch:
        if format == "xlsx":
            _write_workbook(scratch, replayed)
        elif format == "parquet":
            write_parquet(scratch, replayed)
        elif format == "json":
            with scratch.open("w", encoding="utf-8") as file:
                write_json(file, replayed)
        else:
            # Excel needs a byte-order mark to see UTF-8.
            plain = all(str(cell).isascii() for cell in (replayed.columns[0], *replayed.iloc[:, 0]))
            with scratch.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file:
                write_csv(file, replayed, dialect=Dialect("\t" if format == "tsv" else ","))


def _write_workbook(path: Path, replayed: pd.DataFrame) -> None:
    from formulations.output.workbook import NotesSheet, SheetColumn, TableSheet, write_sheets

    formats = dict.fromkeys(SHARES, "0.0%") | {"orders": "#,##0"}
    columns = [
        SheetColumn(str(name), cells, formats.get(str(name), "#,##0.0") if at else "General", result=at > 0)
        for at, (name, cells) in enumerate(replayed.items())
    ]
    notes = [("Totals",), *figures_of(replayed), (), ("Replayed over", replayed.attrs["history"])]
    notes += [("Warning", warning) for warning in replayed.attrs["warnings"]]
    write_sheets(path, [TableSheet("Replay", columns), NotesSheet("Summary", notes)])
