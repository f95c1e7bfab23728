"""One HTML page about a search, which needs no other file and asks for nothing from a network."""

from vmo_asktell.plots.report.page import report_html

__all__ = ["report_html"]
