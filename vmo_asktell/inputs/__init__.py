"""The door: a user's objects are checked here and become arrays, once. Nothing here is public.

`arguments` reads the optimiser's settings, and `goals` its objectives and its `rules`. `points`
reads points and ids. `results` reads what evaluations return, whether by position or by name:
`named` finds those by name, `records` merges them, and `outputs` packs them. `numbers` and
`sequences` unwrap single values and collections for them all.
"""
