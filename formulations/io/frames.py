"""A DataFrame of results as text."""

import csv
import io

import pandas as pd

from formulations.io.tables.writing import _as_text, _inert, named_columns


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which the user's text cannot turn into a spreadsheet's formula."""
    names, columns = named_columns(frame)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_inert, names))
    writer.writerows(zip(*(_as_text(cells, ".", None) for cells in columns), strict=True))
    return text.getvalue()
