"""The door: a user's objects are checked here and become arrays, once. Nothing here is public.

`arguments` reads the optimiser's settings, `points` reads points and ids, and `results` reads what
evaluations return. `sequences` tells one item from many for all three.
"""
