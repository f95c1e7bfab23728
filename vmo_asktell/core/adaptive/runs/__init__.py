"""Local runs: a solver at work within the search, one run after another.

These modules put what the operators have in common around the solvers: where a run starts, the
record by which its results find their way back, the rationing of fits, and when a run is given up.
A run is measured against a `Baseline` that its operator supplies, so the same code serves the
search for the best point, the search for every optimum, and the weighted sums of a front.
"""
