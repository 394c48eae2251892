"""Users' files and tables, read into problems, suppliers, histories and dated situations."""
