"""Files and tables in; text, tables, plots and the report out."""
