"""Importing this registers the six models that come with the package."""

from formulations.models.formulation import register
from formulations.models.general import assembly
from formulations.models.papers import backlogging, cash_flow, downstream_epq, trapezoidal, two_warehouse

SHIPPED = {
    module.FORMULATION.schema.name: module.FORMULATION
    for module in (assembly, downstream_epq, trapezoidal, two_warehouse, backlogging, cash_flow)
}
for _formulation in SHIPPED.values():
    register(_formulation)
