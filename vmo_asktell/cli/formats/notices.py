"""What a user is told about the rows of a file that were not simply recorded."""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from itertools import groupby

from vmo_asktell._wording import counted
from vmo_asktell.inputs.outputs import MAX_NAME, MAX_OUTPUTS, MAX_TEXT

MAX_SPANS = 100  # of lines, in one message


class Notice(Enum):
    """The wording of each kind."""

    TITLE = "Left out {rows} of title, at the top ({lines})."
    REMARK = "Left out {rows} of comment ({lines})."
    UNITS = "Left out {rows} of units under the header ({lines})."
    SUMMARY = (
        "Left out {rows} of summary, such as an average ({lines}). To record one, tell it alone "
        "and without a label."
    )
    BLANK = "Skipped {rows} with a blank value ({lines}): a pending point among them stays pending."
    UNFINISHED = "Left out {rows} whose state is PRUNED, RUNNING or WAITING ({lines})."
    NOWHERE = "Left out {rows} that failed before it had a whole point ({lines})."
    ROW_NAMES = "The first cell has no heading, so it was taken as the row's name ({lines})."
    SHORT = "Warning: cells are missing in {rows}; the last columns were taken as blank ({lines})."
    QUOTED = "Warning: a quoted cell goes on over what looks like {rows} of results ({lines})."
    MISSING = "NA was read as a failure ({lines}). If such a point is still to be run, use retry."
    CALLED_FAILED = "Warning: the value was recorded, although a failure is noted ({lines})."
    ONLY_SUM = (
        "Warning: without residuals, the value was taken as their sum of squares, from which the "
        "search learns less ({lines})."
    )
    AVERAGE = "Warning: the last row was recorded, but is the average of the others ({lines})."
    INCOMPLETE = (
        "Skipped {rows} whose result is on record, and still lacks an output that the goals need "
        "({lines})."
    )
    UNKEPT = (
        "Warning: cells were left out of {rows} ({lines}). Their column has no heading, or one "
        f"of over {MAX_NAME} characters, or is past the limit of {MAX_OUTPUTS:,} outputs."
    )
    LONG_TEXT = f"Warning: a text was cut to {MAX_TEXT:,} characters ({{lines}})."
    AMBIGUOUS = (
        "Warning: a cell such as 1,234 was kept as text, since its mark may be a decimal one or "
        "stand for thousands ({lines}). Say which with --decimal, and add --correct."
    )
    COARSE = (
        "Warning: a setting is written with so few digits that it may differ from the one that "
        "was asked for ({lines}). The point was recorded as it was asked for. If the written "
        "setting was really used, tell the file again with --correct."
    )
    NO_ID = "Warning: there is no id in {rows}, unlike the others ({lines})."


class Notices:
    """The lines to which each notice applies, and any messages about the file as a whole."""

    def __init__(self) -> None:
        self.lines: dict[Notice, list[int]] = defaultdict(list)
        self.general: list[str] = []

    def add(self, notice: Notice, line: int) -> None:
        """Note one more line."""
        self.lines[notice].append(line)

    def __iter__(self) -> Iterator[str]:
        yield from self.general
        for notice, lines in self.lines.items():
            yield notice.value.format(rows=counted(len(lines), "row"), lines=listed("line", lines))


def listed(noun: str, numbers: list[int]) -> str:
    """Such as "line 4" or "lines 2-5, 9"."""
    ordered = enumerate(sorted(numbers))
    runs = [[n for _, n in run] for _, run in groupby(ordered, lambda pair: pair[1] - pair[0])]
    spans = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:MAX_SPANS]]
    more = f" and {sum(map(len, runs[MAX_SPANS:]))} more" if len(runs) > MAX_SPANS else ""
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(spans)}{more}"
