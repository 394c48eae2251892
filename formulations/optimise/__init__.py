"""Problems in, results out: one item, a table, a larger model, a dated plan, or a what-if."""
