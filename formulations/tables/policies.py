"""Old names, until their importers have moved."""

from formulations.tables.saved import is_plan, plan_table  # noqa: F401
