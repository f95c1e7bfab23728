"""The operators of a search with several objectives, whose mesh lies along the Pareto front.

`mesh` keeps the nodes, and accounts for what each operator adds to them. `moves` are the mesh's
moves along the front, and `scalarised` runs the local solvers on weighted sums of the objectives.
"""
