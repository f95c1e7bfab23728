"""The comparisons. Each module has `add_commands(subparsers)`, and `__main__` lists it."""
