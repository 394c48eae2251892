"""The formulations, in Pyomo alone: one file a paper, the general model, and the pieces they share."""
