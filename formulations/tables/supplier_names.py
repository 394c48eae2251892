"""Old names, until their importers have moved."""

from formulations.tables.names import matches, plain_name  # noqa: F401
from formulations.tables.saved import (  # noqa: F401
    SharedOrders,
    on_shared_orders,
    rows_by_supplier,
    shared_orders_in,
    supplier_header,
)
