"""A DataFrame of results as text."""

import io

import pandas as pd

from formulations.output.data import write_csv


def csv_text(frame: pd.DataFrame) -> str:
    """CSV in which the user's text cannot turn into a spreadsheet's formula."""
    text = io.StringIO()
    write_csv(text, frame)
    return text.getvalue()
