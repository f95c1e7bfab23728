"""The files that the command reads and writes.

A results file is split into records by `delimited`, `objects` or `workbook`. `tables` finds the
rows among them, with `widths` to put each cell under its heading, and `results` makes sense of
the rows. A space file passes through `toml` and `space_file`. The rest serves both directions:
`columns` has the headings, and `cells`, `labels`, `numerals`, `outcomes` and `outputs` what stands
under them. `rounding` compares a point as it is written with the one that was asked for.
"""
