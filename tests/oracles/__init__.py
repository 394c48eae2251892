"""Independent checks of the models. Nothing here imports the package under test."""
