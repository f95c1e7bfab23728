"""What `all_optima` adds: two niching operators, which are after every good basin.

`exploration` samples the space and starts a local run wherever it suspects a new basin, and
`revisits` returns to lesser minima with larger runs. Both are a `niching.NichingOperator`, which
keeps several of the `runs` going side by side.
"""
