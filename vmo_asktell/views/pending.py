"""The table of points that wait for a result, for a notebook."""

from collections.abc import Iterable, Sequence
from typing import Any

from vmo_asktell._markup import MAX_ROWS, Markup, card, table, tag
from vmo_asktell._wording import counted, one_line, value_label
from vmo_asktell.analysis.history import History
from vmo_asktell.analysis.names import read_outputs
from vmo_asktell.analysis.neighborhood import CannotTell
from vmo_asktell.analysis.surrogate import informed_surrogate
from vmo_asktell.candidate import Candidate
from vmo_asktell.views.digits import with_error
from vmo_asktell.views.labels import operator_name

MAX_PARAMS, MAX_PREDICTED = 10, 3


class Candidates(list[Candidate]):
    """A list of candidates, which a notebook shows as a table. Its copies are plain lists."""

    def __init__(self, candidates: Iterable[Candidate], history: History) -> None:
        super().__init__(candidates)
        self._history, self._ids = history, {each.id for each in self}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return list, (list(self),)

    def _repr_html_(self) -> str | None:
        if not self or not all(getattr(each, "id", None) in self._ids for each in self):
            return None  # It is empty, or has been given other items, so it shows as any list.
        listing = pending_table(self._history, [each.id for each in self])
        return card("Candidates", counted(len(self), "point"), listing)


def pending_table(history: History, ids: Sequence[int]) -> Markup:
    """A row for each of the first points: its values, its operator, and what a model expects."""
    shown, names = list(ids[:MAX_ROWS]), history.coordinates.names
    more = ["..."] * (len(names) > MAX_PARAMS)
    header = ["id", *map(one_line, names[:MAX_PARAMS]), *more, "operator"]

    def labels_of(params: dict[str, Any]) -> list[str]:
        return [value_label(params[name]) if name in params else "" for name in names[:MAX_PARAMS]]

    rows = [
        [str(id_), *labels_of(params), *more, operator_name(operator)]
        for id_, params, operator in zip(
            shown, history.params(shown), history.rows["operator"][shown], strict=True
        )
    ]
    doubt = ""
    for output in read_outputs(history, None, None)[:MAX_PREDICTED]:
        try:
            model = informed_surrogate(history, output)
        except CannotTell:
            continue
        header.append(f"predicted {one_line(output.name)}")
        for row, mean, deviation in zip(
            rows, *model.predict(history.rows["x"][shown]), strict=True
        ):
            row.append(with_error(mean, deviation))
        doubt = doubt or next(model.doubts(), "")
    return tag("div", table(header, rows, len(ids)), tag("div", doubt), style="overflow-x:auto")
