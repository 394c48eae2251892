"""For people: plots, reports, workbooks and text."""
