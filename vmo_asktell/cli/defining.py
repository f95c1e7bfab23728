"""The subcommands that read a space file."""

import os
from argparse import Namespace

from vmo_asktell._checks import brief
from vmo_asktell._wording import counted
from vmo_asktell.cli.console import Exit, UsageError, say
from vmo_asktell.cli.formats.columns import check_names
from vmo_asktell.cli.formats.limits import MAX_SPACE_BYTES
from vmo_asktell.cli.formats.space_file import read_space
from vmo_asktell.cli.formats.text import decode, read_bytes, reading
from vmo_asktell.cli.study_access import CONSTRAINT_NAMES, Study
from vmo_asktell.optimizer import MeshOptimizer


def init(arguments: Namespace) -> int:
    """Make a study."""
    if os.path.lexists(arguments.study):
        raise ValueError(f"{arguments.study} already exists; go on with it, or choose another name")
    with reading(arguments.space):
        space, constraints = read_space(decode(read_bytes(arguments.space, MAX_SPACE_BYTES)))
    if constraints and arguments.constraint not in ([], constraints):
        raise UsageError(f"--constraint differs from the space file's list, {brief(constraints)}")
    constraints = constraints or arguments.constraint
    check_names(space, constraints, [])
    MeshOptimizer(
        space,
        n_calls=arguments.n_calls,
        random_state=arguments.seed,
        direction=arguments.direction,
        strategy=arguments.strategy,
        batch_size=arguments.batch_size,
        noisy=arguments.noisy,
        n_constraints=len(constraints),
        notes={CONSTRAINT_NAMES: constraints} if constraints else None,
        storage=arguments.study,
    )
    study = Study(arguments.study)
    budget = counted(study.settings.n_calls, "evaluation")
    say(f"Made {arguments.study}: {counted(len(space), 'dimension')}, a budget of {budget}.")
    for name, heading in zip(space.dimension_names, study.columns.dimensions, strict=True):
        if heading != name:
            say(f"The heading {name!r} is taken, so that dimension's column is {heading!r}.")
    return Exit.OK
