"""Old names, until their importers have moved."""

from formulations.tables.sales import History, own_sales, read_sales  # noqa: F401
