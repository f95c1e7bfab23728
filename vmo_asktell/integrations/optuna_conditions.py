"""Finding out from a study's trials which choices decide whether a parameter is asked for.

An Optuna objective does not declare its branches. But if every trial that has `degree` has the
kernel "poly", and every complete trial without it has another, then that is its condition.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from vmo_asktell.space.listing import Listing

MAX_PARENTS = 2  # of one parameter. With more, chance alone would explain any few trials.

Condition = dict[str, Listing]  # The values that each parent may have.


class _Seen(NamedTuple):
    """A finished trial. One that is not complete may have ended before it reached a parameter."""

    params: Mapping[str, Any]
    is_complete: bool


class Branching:
    """The conditions that explain which parameters the trials so far have had.

    Attributes:
        conditions: those of the parameters that need one, and for which one was found.
    """

    def __init__(self) -> None:
        self.conditions: dict[str, Condition] = {}
        self._trials: list[_Seen] = []
        self._names: set[str] = set()
        self._unexplained: set[str] = set()

    def add(self, params: Mapping[str, Any], is_complete: bool, choices: Sequence[str]) -> None:
        """Take in a finished trial. The `choices` may be parents, the likeliest first.

        A condition stays for as long as it fits, since each change of one restarts the search.
        """
        trial, new = _Seen(params, is_complete), params.keys() - self._names
        self._trials.append(trial)
        self._names |= new
        for name in self._names - self._unexplained:
            is_expected = _meets(params, self.conditions.get(name, {}))
            is_surprise = not is_expected if name in params else is_expected and is_complete
            if name in new or is_surprise:
                self.conditions.pop(name, None)
                if (condition := self._explanation(name, choices)) is None:
                    self._unexplained.add(name)
                elif condition:
                    self.conditions[name] = condition

    def _explanation(self, name: str, choices: Collection[str]) -> Condition | None:
        """A condition that all trials with the parameter meet and no others, if there is one."""
        having = [trial.params for trial in self._trials if name in trial.params]
        lacking = [t.params for t in self._trials if t.is_complete and name not in t.params]
        # A parent is in every trial that has its child, and in some more. So there is no circle.
        options = {
            parent: _distinct([params[parent] for params in having])
            for parent in choices
            if all(parent in params for params in having)
            and any(parent in params for params in lacking)
        }
        condition: Condition = {}
        while lacking and options and len(condition) < MAX_PARENTS:
            left = {
                parent: [params for params in lacking if _meets(params, {parent: values})]
                for parent, values in options.items()
            }
            parent = min(left, key=lambda parent: len(left[parent]))
            condition[parent], lacking = options.pop(parent), left[parent]
        return None if lacking else condition


def _meets(params: Mapping[str, Any], condition: Condition) -> bool:
    return all(
        parent in params and values.position(params[parent], rounded=False) is not None
        for parent, values in condition.items()
    )


def _distinct(values: list[Any]) -> Listing:
    listing = Listing(values)
    return Listing(v for i, v in enumerate(listing.values) if listing.position(v) == i)
