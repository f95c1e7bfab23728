"""What a history says, as text, HTML and tables. The views know neither optimiser nor result.

Nothing here is public. Users reach it through `repr`, a notebook and the methods of `Result`.
"""

from vmo_asktell.views.bounds import bound_notice
from vmo_asktell.views.columns import history_frame
from vmo_asktell.views.html import optimizer_html, result_html
from vmo_asktell.views.pending import Candidates
from vmo_asktell.views.text import optimizer_text, result_text

__all__ = [
    "Candidates",
    "bound_notice",
    "history_frame",
    "optimizer_html",
    "optimizer_text",
    "result_html",
    "result_text",
]
