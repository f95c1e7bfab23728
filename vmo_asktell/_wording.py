"""Users' names and values as short text."""

from collections.abc import Iterable
from typing import Any

MAX_ITEMS = 5  # in a `repr`
WIDTH = 24  # of a name or a category in a `repr`


def one_line(text: str, width: int = 40) -> str:
    """Users' text on one short line, with control characters spelt out."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: width + 1])
    return text if len(text) <= width else text[: width - 3] + "..."


def value_label(value: Any, width: int = 40) -> str:
    """A number or a category in short. A function or class goes by its name."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return one_line(str(getattr(value, "__name__", None) or value), width)


def counted(n: int, noun: str) -> str:
    """A number with its noun, such as "1 dimension" or "2 dimensions"."""
    return f"{n} {noun}" + ("" if n == 1 else "s")


def listed(shown: list[str], total: int, separator: str = ", ") -> str:
    """The items shown, and how many of `total` are left out."""
    more = [f"... {total - len(shown)} more"] if total > len(shown) else []
    return separator.join(shown + more)


def named(names: Iterable[str]) -> str:
    """Names within a sentence, such as "a, b and c", or "a, b, c, d, e and 3 more"."""
    every = list(names)
    items = [one_line(name, WIDTH) for name in every[:MAX_ITEMS]]
    if len(every) > len(items):
        items.append(f"{len(every) - len(items)} more")
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
