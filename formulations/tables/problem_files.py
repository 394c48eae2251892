"""One problem from its file, and a list of codes for payment terms from a dict, a table or a file."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from formulations.errors import InputError
from formulations.problems.problem import Problem, from_dict
from formulations.problems.spelling import shown
from formulations.problems.terms import Terms, read_terms
from formulations.problems.terms_codes import Unusable, is_bare_number, spelt
from formulations.resources import TABLE_SUFFIXES, PathLike
from formulations.tables.files.text import locate, read_document

if TYPE_CHECKING:
    import pandas as pd

_CODE = re.compile(r"code|key|zterm|\bid\b|schl[uü]ssel|k[uü]rzel|c[oó]digo|clave|codice", re.IGNORECASE)
_WORDING = re.compile(
    r"term|descri|te[xs]t|name|meaning|days|be(z|sch)|bedingung|libell|omschr|condi", re.IGNORECASE
)
_DISCOUNT = re.compile(r"%|disc|skonto|escompte|korting|descuento|sconto", re.IGNORECASE)
_LAYOUT = "give it a column of codes and a column of terms, as in the rows code,terms and 2,2/10 net 30"
# More than this, and it is a table of items that was named by mistake.
MOST_CODES = 10_000


def read_terms_codes(source: Any) -> Mapping[Any, Any] | None:
    """The wording of each code. `source` is a dict, a path, a DataFrame or a Series."""
    if source is None or isinstance(source, Mapping):
        return source
    if isinstance(source, str) or hasattr(source, "__fspath__"):
        return _from_file(Path(source).expanduser())
    import pandas as pd

    if isinstance(source, pd.Series):
        return _paired(source.dropna().items())
    if isinstance(source, pd.DataFrame):
        return _from_frame(source.reset_index() if source.shape[1] == 1 else source, "terms_codes", {})
    expected = "a file, or a dict such as {'2': '2/10 net 30'}"
    raise InputError(f"terms_codes = {shown(source)}: expected {expected}")


def _from_file(path: Path) -> Mapping[Any, Any]:
    suffix = path.suffix.lower()
    if not path.is_file():
        fix = "--terms-codes (terms_codes=) takes a file that lists the codes"
        raise InputError(f"{path}: no such file; {fix}")
    if suffix in (".toml", ".json"):
        return _from_document(read_document(path), path)
    if suffix not in TABLE_SUFFIXES:
        raise InputError(f"{path}: a list of codes must end in .csv, .xlsx, .toml or .json")
    from formulations.tables.files.reading import read_table

    with suppress(OSError, UnicodeError):
        # One line has no header above it, which a table must have.
        text = path.read_text(encoding="utf-8-sig").strip() if path.stat().st_size < 1000 else ""
        alone = re.fullmatch(r'"?([^",;\t\n]+)"?[,;\t]"?([^"\n]+)"?', text)
        if alone and as_terms(alone[2]):
            return {alone[1]: alone[2]}
    table = read_table(path, _count_titles)
    return _from_frame(table.frame, str(path), table.faults)


def _count_titles(row: Iterable[object]) -> int:
    texts = [cell for cell in row if isinstance(cell, str)]
    titles = [one for one in texts if _CODE.search(one) or _WORDING.search(one)]
    return 0 if any(map(as_terms, texts)) else len(titles)


def _from_document(data: Any, path: Path) -> Mapping[Any, Any]:
    # The codes may stand in a section, such as [terms_codes].
    sections = list(data.values()) if isinstance(data, dict) else []
    if len(sections) == 1 and isinstance(sections[0], dict | list):
        data = sections[0]
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        import pandas as pd

        return _from_frame(pd.DataFrame(data), str(path), {})
    if not isinstance(data, dict) or not data or any(isinstance(one, dict | list) for one in data.values()):
        fix = 'give each code its terms, as in "2" = "2/10 net 30"'
        raise InputError(f"{path} holds no list of codes; {fix}")
    return data


def _from_frame(frame: "pd.DataFrame", source: str, faults: Mapping[int, str]) -> Mapping[Any, Any]:
    from formulations.tables.files.table import cells_of

    if frame.shape[1] < 2 or len(frame) > MOST_CODES:
        raise InputError(f"{source} is no list of up to {MOST_CODES:,} codes; {_LAYOUT}")
    headers = [str(header) for header in frame.columns]
    columns = [cells_of(frame.iloc[:, at]) for at in range(len(headers))]
    headless = any(isinstance(header, str) and as_terms(header) for header in frame.columns[1:])
    if len(headers) > 2 and (headless or any(re.fullmatch(r"column [A-Z]+", header) for header in headers)):
        raise InputError(f"{source} has a column without a name; {_LAYOUT}. Put terms with a comma in quotes")
    code_at = 0 if headless else next((at for at, header in enumerate(headers) if _CODE.search(header)), 0)
    others = [at for at in range(len(headers)) if at != code_at]
    discounts = [at for at in others if _DISCOUNT.search(headers[at])] if len(others) > 1 else []
    terms_at = max(others, key=lambda at: (at not in discounts, *_fitness(headers[at], columns[at])))
    pairs: list[tuple[Any, Any]] = [(headers[0], headers[1])] if headless else []
    for row, (code, wording) in enumerate(zip(columns[code_at], columns[terms_at], strict=True)):
        if row in faults:
            wording = Unusable(f"its row in {source} {faults[row]}")
        elif (terms := as_terms(wording)) and len(terms.offers) == 1:
            for at in discounts:
                if re.fullmatch(r"[0.,]*[1-9][0-9.,]* ?%?", spelt(columns[at][row])):
                    said = f"{shown(wording)} leaves out the discount in column {shown(headers[at])}"
                    wording = Unusable(f"{said}; write the whole terms in one cell, as in '2/10 net 30'")
        pairs += [] if code is None else [(code, wording)]
    return _paired(pairs)


def _fitness(header: str, cells: list[Any]) -> tuple[bool, int, bool, int]:
    """Rank a column as the one with the terms. Where several read as terms, one with discounts wins."""
    read = list(filter(None, map(as_terms, cells)))
    worded = sum(not is_bare_number(terms.text) for terms in read)
    named = bool(_WORDING.search(header))
    return bool(worded or (named and read)), sum(len(terms.offers) - 1 for terms in read), named, worded


def as_terms(cell: object) -> Terms | None:
    """The payment terms that a cell reads as, if it does."""
    with suppress(ValueError):
        return read_terms(cell)
    return None


def _paired(pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    wordings: dict[Any, Any] = {}
    for code, wording in pairs:
        first = wordings.setdefault(code, wording)
        if first != wording and not isinstance(first, Unusable):
            wordings[code] = Unusable(f"it is listed as {shown(first)} and as {shown(wording)}; keep one")
    return wordings


def load(source: PathLike, *, terms_codes: Any = None) -> Problem:
    """Read and validate a .toml or .json file, or a shipped example by its name.

    `terms_codes` says what codes for payment terms mean: a dict, or a file that lists them.
    """
    data, codes = read_keys(locate(source)), read_terms_codes(terms_codes)
    try:
        return from_dict(data, terms_codes=codes)
    except InputError as error:
        raise InputError(f"{source}:\n{error}") from None


def read_keys(path: Path) -> dict[str, Any]:
    """Return the keys in a problem file, not yet validated."""
    suffix = path.suffix.lower()
    if suffix not in (".toml", ".json"):
        is_table = suffix in TABLE_SUFFIXES
        hint = "`solve_table` reads tables" if is_table else "tables are .csv, .xlsx or .parquet"
        raise InputError(f"{path}: a problem file must end in .toml or .json; {hint}")
    data = read_document(path)
    if isinstance(data, list) and data:
        raise InputError(f"{path} holds a list; a problem is one set of keys. Put many items in a table")
    if not isinstance(data, dict) or not data:
        raise InputError(f"{path} holds no keys; `tradecredit examples yoghurt` prints a file to start from")
    if {"vendor", "buyers"} <= data.keys():
        raise InputError(f"{path} holds a vendor and its buyers; solve it with `tradecredit chain`")
    return data
