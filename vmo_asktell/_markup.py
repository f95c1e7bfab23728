"""Building HTML. It sets no text or background colour, so it suits any theme.

Only what these functions return counts as markup. All else is text, and is escaped.
"""

from collections.abc import Iterable, Sequence
from html import escape

MAX_ROWS = 20
GREY = "rgba(128,128,128,0.35)"


class Markup(str):
    """HTML that is safe as it stands."""


def card(title: str, subtitle: str, *body: Markup) -> str:
    """A whole view."""
    style = f"border-left:3px solid {GREY};padding:0.2em 0.8em;line-height:1.6"
    content = "".join([tag("div", tag("b", title), f" {subtitle}"), *body])
    # The classes keep MathJax 2 and 3 from reading the text between two "$" as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore" style="{style}">{content}</div>'


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], total: int = 0, n_left: int = 1
) -> Markup:
    """The first `n_left` columns are aligned left. `total` counts the rows left out, too."""

    def row(cell: str, cells: Iterable[str]) -> Markup:
        styles = [f"text-align:{side};padding:1px 0.6em" for side in ("left", "right")]
        return tag("tr", *(tag(cell, c, style=styles[i >= n_left]) for i, c in enumerate(cells)))

    body = [row("td", cells) for cells in rows]
    if total > len(rows):
        body.append(row("td", [f"... {total - len(rows)} more", *[""] * (len(header) - 1)]))
    style = "border-collapse:collapse;width:auto;margin:0.4em 1.5em 0.2em 0;color:inherit"
    return tag("table", tag("thead", row("th", header)), tag("tbody", *body), style=style)


def bar(share: float, color: str, width: int) -> Markup:
    """A bar of `width` ems, filled to this share."""
    fill = f"display:block;height:100%;width:{min(share, 1):.1%};background:{color}"
    track = f"display:inline-block;height:0.7em;width:{width}em;background:{GREY}"
    return tag("span", tag("span", style=fill), style=track)


def tag(name: str, /, *children: str, **attributes: str) -> Markup:
    """An element. Children that are not `Markup` are escaped. Write `class_` for "class"."""
    return Markup(f"{opening(name, **attributes)}{''.join(map(_text, children))}</{name}>")


def opening(name: str, /, **attributes: str) -> Markup:
    """An opening tag, which is all there is of an element such as `img`."""
    pairs = (
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{''.join(pairs)}>")


def _text(child: str) -> str:
    return child if isinstance(child, Markup) else escape(child)
