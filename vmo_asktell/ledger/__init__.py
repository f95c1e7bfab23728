"""The bookkeeping behind `MeshOptimizer`. Nothing here is public.

`asking` and `telling` read a `Ledger` and work out a `Change` without touching it. Only
`Ledger.apply` writes, so a call that raises has changed nothing. `revising` makes a new ledger
instead, where what is on record must change.
"""
