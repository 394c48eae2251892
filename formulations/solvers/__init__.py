"""The regime search and the bridges to solvers. Nothing here knows inventory."""
