"""The columns by which a person knows an item."""

from collections.abc import Mapping, Sequence
from typing import Any

from formulations.problems.spelling import has_role


def naming_columns(readings: Sequence[Mapping[str, Any]]) -> list[int]:
    """The positions of the item's code and of its name or description, as far as the table has them."""
    carried = {at: str(one["column"]) for at, one in enumerate(readings) if one["key"] is None}

    def with_role(*roles: str) -> list[int]:
        return [at for role in roles for at, header in carried.items() if has_role(header, role)]

    names = [at for at, one in enumerate(readings) if one["key"] == "name"] + with_role("description")
    first = [0] * (0 in carried and 0 not in with_role("supplier"))
    return list(dict.fromkeys((with_role("sku", "item") + first)[:1] + names[:1]))
