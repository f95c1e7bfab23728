"""Known optimisation methods as pure functions, each of which can be run and tested alone.

`trust_region`, `cma_es` and `differential` have a `start`, an `ask` and a `tell`. `lq_cma_es` adds
a surrogate to CMA-ES, and `sqp` and `qp` solve the subproblems of the models.
"""
