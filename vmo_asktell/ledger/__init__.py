"""The bookkeeping behind `MeshOptimizer`. Nothing here is public.

`asking` and `telling` read a `Ledger` and work out a `Change` without touching it. Only
`Ledger.apply` writes, so a call that raises has changed nothing. Where what is on record must
change, `revising`, `correcting` and `rescoring` make a new ledger instead.

A tell only records its results. They reach the search when an ask needs new candidates:
`asking._advance` then passes them to `core.transition.absorb`.
"""
