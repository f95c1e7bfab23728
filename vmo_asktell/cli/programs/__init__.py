"""The subcommand `run`, which evaluates points with the user's program.

`running` drives the loop of `minimize`, holding `claims` on ids. `orders` turns the `options` and
a point into an order, through a `template` for each argument and input file. The `pool` has each
order carried out by a `keeper` process, and `answers` reads what the program gave, with the help
of `patterns`. `diagnosis` finds the reason for a failure, and `provenance` notices a changed
model. With `sbatch`, a Slurm job carries out the order and reads the answer, and talks to the run
through `job_files`.
"""
