"""Demand forecasts from a sales history, in NumPy: a level, a season and a distribution for each item."""
