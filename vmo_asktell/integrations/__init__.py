"""Adapters to other tools. Each imports its host only when it is used."""
