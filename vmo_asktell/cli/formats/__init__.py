"""The files that the command reads and writes.

A results file passes through `text`, `tables` and `results`, a space file through `text` and
`space_file`.
"""
