"""How large a file may be. Within these limits, reading one takes less than 2 GB."""

from vmo_asktell.cli.formats.text import MEGABYTE, InputError

MAX_SPACE_BYTES = 2 * MEGABYTE
MAX_RESULTS_BYTES = 64 * MEGABYTE
MAX_LINES = 1_000_000
MAX_CELLS = 10_000_000
MAX_ROW_CELLS = 200_000  # room for the most residuals, dimensions and constraints together
MAX_ROW_LENGTH = 8 * MEGABYTE


def check_count(count: int, limit: int, things: str, line: int | None = None) -> None:
    """Refuse a file, or its row on that line, that has too many of something."""
    if count > limit:
        whole = "it" if line is None else "the row"
        raise InputError(f"{whole} is longer than the limit of {limit:,} {things}", line)
