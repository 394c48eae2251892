"""Old names, until their importers have moved."""

from formulations.tables.sales import Sales  # noqa: F401
from formulations.tables.series import Periods  # noqa: F401
