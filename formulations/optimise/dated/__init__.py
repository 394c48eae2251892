"""The dated plan: what to order and to pay, period by period."""
