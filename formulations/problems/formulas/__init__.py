"""Formulas in place of keys: how they are read, evaluated and checked. Their text is never executed."""
