"""Results, and the questions that are asked of a problem: solve, evaluate, vary and compare."""
