"""Ordering by supplier, and within limits that all items share."""
