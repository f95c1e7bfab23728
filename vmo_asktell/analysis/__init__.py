"""What a history says. Nothing here is public, and nothing here changes a search.

`history` is a snapshot of the results, with the best point and the Pareto front. `optima` finds the
distinct local optima, from the hill-valley tests in `links` or from a finite space's `lattice`.
`progress` traces convergence. `importances` measures each parameter's influence on a `surrogate`,
which is one of the `models` fitted over a `window` of the space.
"""
