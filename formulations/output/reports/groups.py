"""A catalogue's totals for each value of one column."""

from typing import Any

import numpy as np
import pandas as pd

from formulations.errors import InputError
from formulations.output.summary import Summary, summarise
from formulations.problems.spelling import shown, suggestion
from formulations.tables.files.table import listed
from formulations.tables.supplier_names import plain_name, supplier_header

MOST_GROUPS = 20
_USUAL = ("supplier", "vendor", "supplier name", "vendor name")


def column_to_total_by(frame: pd.DataFrame, by: object) -> int | None:
    """The position of the column `by`. Without one, that of the supplier's column, if there is one."""
    names = [str(name) for name in frame.columns]
    plain = [name.strip().lower().replace("_", " ") for name in names]
    if by is None:
        return next((plain.index(name) for name in _USUAL if name in plain), None)
    if str(by) in names:
        return names.index(str(by))
    if (wanted := str(by).strip().lower().replace("_", " ")) in plain:
        return plain.index(wanted)
    raise InputError(
        f"by = {shown(by)}: the table has no such column{suggestion(str(by), names)}; "
        f"name one of {listed(names, 30)}"
    )


def totals_by(solved: pd.DataFrame, column: int) -> tuple[list[tuple[str, Summary]], int]:
    """The costliest groups, then all the others as one, and the number of groups."""
    codes, cells = pd.factorize(solved.iloc[:, column], use_na_sentinel=False)
    texts = [cell_text(cell) for cell in cells]
    if str(solved.columns[column]) == supplier_header(solved):
        known = {plain_name(one["supplier"]): cell_text(one["supplier"]) for one in solved.attrs["suppliers"]}
        known |= {other: known[name] for other, name in solved.attrs["supplier_spellings"].items()}
        texts = [known.get(plain_name(text), text) for text in texts]
    merged, names = pd.factorize(pd.Series(texts, dtype=object))
    codes = merged[codes]
    costs = np.bincount(codes, solved["cost"].fillna(0).to_numpy(dtype=float), len(names))
    top = np.argsort(-costs, kind="stable")[: MOST_GROUPS + (len(names) == MOST_GROUPS + 1)]
    groups = [(names[code] or "(empty)", summarise(solved[codes == code])) for code in top]
    groups.sort(key=lambda group: -group[1].cost.amount)
    if len(top) < len(names):
        groups.append((f"{len(names) - len(top):,} others", summarise(solved[~np.isin(codes, top)])))
    return groups, len(names)


def cell_text(cell: Any) -> str:
    if pd.isna(cell) is True:
        return ""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()
