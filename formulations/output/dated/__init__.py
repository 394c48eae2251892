"""A dated plan for the people who order and who pay."""
