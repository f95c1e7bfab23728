"""What a history says. Nothing here is public, and nothing here changes a search.

`history` is a snapshot of the results, with the best point and the Pareto front. `optima` finds the
distinct local optima, from the hill-valley tests in `links` or from a finite space's `lattice`.
`progress` traces the best value so far, and `converged` says whether the search has finished.

`predictions` and `importances` come from a `surrogate`, which is fitted to a `sample` of the
results over a `window` of the space. `prices` and `uncertainty` come from the slopes in the best
point's `neighborhood`.
"""
