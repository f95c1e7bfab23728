"""The files that the command reads and writes.

A results file is split into records by `delimited`, `objects` or `workbook`. `tables` finds the
rows among them, with `widths` to put each cell under its heading, and `results` makes sense of
the rows. A space file passes through `toml` and `space_file`. The rest serves both directions:
`columns` and `other_columns` have the headings, and `cells`, `labels`, `numerals`, `outcomes` and
`outputs` what stands under them. `rounding` compares a written point with the one asked for.
"""
