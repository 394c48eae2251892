"""The items of a table, for tests of how it is read."""

from formulations.tables.items import read_tables


def read_items(source, **how):
    return read_tables(source, **how).items
