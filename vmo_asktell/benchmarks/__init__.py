"""Benchmarks: `python -m vmo_asktell.benchmarks` lists the studies.

They need the `bench` extra. Of this package, only the command and `cec2005` are public.
"""

from vmo_asktell.benchmarks.problems.cec import cec2005

__all__ = ["cec2005"]
