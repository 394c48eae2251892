"""Independent checks of the models. Nothing here imports the formulations or the solvers."""
