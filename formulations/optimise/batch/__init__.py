"""Many problems at once: the batch and its workers."""
