"""An ERP's codes for payment terms, such as 03 or ZB01, and the wordings that they stand for."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from formulations.errors import InputError
from formulations.problems.keys import Schema
from formulations.problems.spelling import find_key, shown
from formulations.problems.terms import Terms, read_terms

_WHOLE = re.compile(r"0*([0-9]{1,18})(?:[.,]0+)?")
_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+")


@dataclass(frozen=True)
class Unusable:
    """Stands in for a code's wording that cannot be used. That is a fault only if a row has the code."""

    reason: str


def spelt(code: object) -> str:
    """Return a code as text. A spreadsheet's 3.0 is the code 3."""
    if isinstance(code, numbers.Real) and not isinstance(code, numbers.Integral):
        return repr(float(code)).removesuffix(".0")
    return " ".join(str(code).split())


def is_bare_number(value: object) -> bool:
    """Tell whether a value is a number without any word or unit."""
    return bool(_NUMBER.fullmatch(spelt(value)))


class TermsCodes:
    """An ERP's codes for payment terms, found also where case or leading zeros differ."""

    def __init__(self, wordings: Mapping[Any, Any]) -> None:
        if not isinstance(wordings, Mapping):
            raise InputError(
                f"terms_codes = {shown(wordings)}: expected a dict such as {{'2': '2/10 net 30'}}"
            )
        self._exact: dict[str, list[Any]] = {}
        self._alike: dict[str, list[Any]] = {}
        for code, wording in wordings.items():
            self._exact.setdefault(spelt(code), []).append(wording)
            self._alike.setdefault(_likeness(code), []).append(wording)
        self._shapes = {_shape(code) for code in self._exact}

    def __contains__(self, value: object) -> bool:
        return _likeness(value) in self._alike

    def decoded(self, value: object) -> Any:
        """A code's wording. Other text stays as it is, unless it looks like a code."""
        if isinstance(value, Terms):
            return value
        text = spelt(value)
        if value not in self:
            if is_bare_number(value) or (_shape(text) in self._shapes and re.fullmatch(r"\S*[0-9]\S*", text)):
                fix = "add it there, or write terms such as 'net 30'"
                raise ValueError(f"is not in terms_codes (--terms-codes); {fix}")
            return value
        # A number may have lost its zeros, so it could be "3" or "03".
        exact = self._exact.get(text) if isinstance(value, str) else None
        first, *others = map(_checked, exact or self._alike[_likeness(value)])
        if other := next((one for one in others if read_terms(one) != read_terms(first)), None):
            raise ValueError(f"could be the code for {first!r} or for {other!r}; keep one in terms_codes")
        return first


def with_codes_decoded(data: Mapping[str, Any], codes: TermsCodes, *schemas: Schema) -> dict[str, Any]:
    """Return a problem's keys with each code for terms replaced by its wording."""
    decoded = dict(data)
    for name, value in data.items():
        keys = (find_key(schema.name, str(name)) for schema in schemas)
        if value is not None and any(found and found[0].kind.name == "terms" for found in keys):
            try:
                decoded[name] = codes.decoded(value)
            except ValueError as fault:
                raise InputError(f"{name} = {shown(value)}: {fault}") from None
    return decoded


def _likeness(code: object) -> str:
    text = spelt(code)
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else text.casefold()


def _shape(code: str) -> str:
    return re.sub(r"[0-9]+", "0", code.casefold())


def _checked(wording: object) -> str:
    if isinstance(wording, Unusable):
        raise ValueError(f"is in terms_codes, but {wording.reason}")
    text = wording.text if isinstance(wording, Terms) else spelt("" if wording is None else wording)
    # Here a number is a number of days, and no further code.
    text = f"net {text}" if re.fullmatch(r"0|[1-9][0-9]*", text) else text
    try:
        read_terms(text)
    except ValueError as fault:
        raise ValueError(f"stands for {shown(wording)} in terms_codes, which {fault}") from None
    return text
