"""Adapters to other tools. Each module needs an extra, and is imported by its own name."""
