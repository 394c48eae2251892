"""The reference of keys, from their declarations. Run as a module, it prints docs/keys.md."""

from formulations.problems.keys import Schema
from formulations.problems.spelling import SCHEMAS

_INTRODUCTION = """\
# Keys

Generated from the keys' declarations by `make docs`. `tradecredit models MODEL` prints the same.
Every problem may also have `name`, a label, and `model`. [Writing a problem](problems.md) has the units.
"""


def key_rows(schema: Schema) -> list[list[str]]:
    """A header, then a row a key."""
    return [
        ["key", "meaning", "unit", "range", "if not given"],
        *([key.name, key.meaning, key.kind.unit, key.range, key.when_absent] for key in schema.declared),
    ]


def page() -> str:
    """The keys of all models, as Markdown."""
    lines = [_INTRODUCTION]
    for schema in SCHEMAS.values():
        header, *rows = key_rows(schema)
        table = [header, ["---"] * len(header), *([f"`{name}`", *rest] for name, *rest in rows)]
        lines += [
            f"## {schema.name}",
            "",
            f"{schema.summary}.",
            "",
            *(f"| {' | '.join(row)} |" for row in table),
            "",
        ]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
