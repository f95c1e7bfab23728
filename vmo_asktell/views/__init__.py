"""A history as text, HTML and a DataFrame. The views know neither the optimiser nor its result.

Nothing here is public. Users reach it through `repr`, a notebook and the methods of `Result`.
"""

from vmo_asktell.views.frame import history_frame
from vmo_asktell.views.html import optimizer_html, result_html
from vmo_asktell.views.text import optimizer_text, result_text

__all__ = ["history_frame", "optimizer_html", "optimizer_text", "result_html", "result_text"]
