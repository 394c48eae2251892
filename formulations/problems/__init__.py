"""Validated inputs: keys, units and payment terms. Nothing here knows Pyomo."""
