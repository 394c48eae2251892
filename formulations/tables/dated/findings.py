"""Old names, until their importers have moved."""

from formulations.problems.findings import counted  # noqa: F401
from formulations.tables.names import some  # noqa: F401
