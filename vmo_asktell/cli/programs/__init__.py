"""The subcommand `run`, which evaluates points with the user's program.

It fills in a `template`, takes `claims` on ids, and starts each program through a `keeper`.
"""
