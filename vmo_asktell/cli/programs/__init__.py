"""The subcommand `run`, which evaluates points with the user's program.

`running` drives the loop of `minimize`, holding `claims` on ids. `orders` turns the `options` and
a point into an order, through a `template` for each argument and input file. The `pool` has each
order carried out by a `keeper` process, and `answers` reads what the program gave, with the help
of `patterns`. With `sbatch`, a Slurm job does both, and talks to the run through `job_files`.
"""
