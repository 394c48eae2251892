"""The general model. Each feature is a part in a file of its own, and `assembly` puts them together."""
