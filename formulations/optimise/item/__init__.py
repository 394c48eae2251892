"""Solve one problem."""
