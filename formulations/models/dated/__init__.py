"""The dated plan: orders, stock and payments, period by period, as a linear model with disjunctions."""
