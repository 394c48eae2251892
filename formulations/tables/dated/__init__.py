"""Reading a dated plan's tables into a `Situation`."""
