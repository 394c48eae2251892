"""Tables as people save them. `reading` gives a file's cells as they stand."""
