"""Many problems at once: the batch, its workers, and tables of items."""
