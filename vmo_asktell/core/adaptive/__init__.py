"""The default strategy: operators that share one budget, and one table of trials.

`expansion` asks the operators for candidates, in the numbers that `sharing` allots, and
`contraction` routes each result back to the operator that asked for it. `operator` has the base
class of operators, `registry` lists them, and `context` is what they may look at.
docs/algorithm.md describes the whole.
"""

from vmo_asktell.core.adaptive.contraction import contract, inform
from vmo_asktell.core.adaptive.expansion import expand
from vmo_asktell.core.adaptive.revision import has_wrong_units, revise

__all__ = ["contract", "expand", "has_wrong_units", "inform", "revise"]
