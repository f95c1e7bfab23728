"""All that the product writes is read back whole, and so is what Optuna writes."""

import csv
import io
import json
import math
import os
from pathlib import Path

import numpy as np
import optuna
import pytest
from hypothesis import HealthCheck, Phase, assume, given, seed, settings
from hypothesis import strategies as st

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real, Space
from vmo_asktell.cli.formats.columns import check_names

TAKEN = ["id", "Value", "value", "failure", "status", "state", "generation", "operator", "x.id"]
PREFIXED = ["param_id", "params_x", "x", "constraint_0", "constraint0", "value_1", "residual0"]
AWKWARD = [
    *("=1+1", "'=1+1", "-O2", "@x", " a", "a", "A", "a ", " ", "a,b", "a;b", "a\tb", "a|b", "a b"),
    *('"', 'a, "b" ,', "a\nb", "a\r\nb", '\n{"', "#", "# a", "#N/A", "% a", "---", "```", "größe"),
    *("NA", "nan", "mean", "007", "1,5", "1e3", "T", "\\x00"),
]
NAMES = st.sampled_from(TAKEN + PREFIXED) | st.sampled_from(AWKWARD)
CATEGORIES = st.lists(
    st.sampled_from([*AWKWARD, "id", "value", None, True, False, -3, 7, 1.234, 2.5, (1, 2)]),
    min_size=2,
    max_size=4,
    unique_by=repr,
)
DIMENSIONS = st.one_of(
    st.sampled_from([Real(-1, 1), Real(1e-300, 1e300, "log-uniform"), Integer(-(2**50), 2**50)]),
    st.just(Real(1, 2, step=0.001)),
    CATEGORIES.map(Categorical),
    CATEGORIES.map(Ordinal),
)
NUMBERS = st.floats(-1e100, 1e100) | st.sampled_from([1.234, 12.5, 987.0])
RESULTS = st.sampled_from([{}, {}, {"n_residuals": 2}, {"direction": ["minimize", "maximize"]}])
N_POINTS = 4


@st.composite
def studies(draw):
    """The arguments of a study, and an outcome for each of its first points."""
    space = Space(draw(st.dictionaries(NAMES, DIMENSIONS, min_size=1, max_size=3)))
    kind, n_constraints = draw(RESULTS), draw(st.integers(0, 2))
    notes = {}
    if draw(st.booleans()):
        notes["constraint_names"] = [draw(NAMES) for _ in range(n_constraints)]
        notes["objective_names"] = [draw(NAMES) for _ in kind.get("direction", [0])]
        try:
            check_names(space, *notes.values(), "n_residuals" in kind)
        except ValueError:
            assume(False)
    value = st.lists(NUMBERS, min_size=2, max_size=2) if kind else NUMBERS
    failure = st.none() | st.sampled_from(AWKWARD).map(RuntimeError)
    limit = NUMBERS | st.sampled_from([math.inf, -math.inf])
    limits = st.lists(limit, min_size=n_constraints, max_size=n_constraints)
    outcomes = [(draw(value | value | failure), draw(limits)) for _ in range(N_POINTS)]
    return dict(dimensions=space, n_constraints=n_constraints, notes=notes, **kind), outcomes


def over_studies(test):
    search = settings(
        max_examples=int(os.environ.get("FUZZ_EXAMPLES", 25)),
        phases=[Phase.generate],  # each example makes several study files, too slow to shrink
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    return seed(0)(search(given(study=studies())(test)))


def begin(arguments):
    Path("s.db").unlink(missing_ok=True)
    return MeshOptimizer(**arguments, n_calls=50, random_state=0, storage="s.db")


def finish(optimizer, outcomes):
    ids = optimizer.ask_ids(N_POINTS)[::-1]
    values, limits = zip(*outcomes[: len(ids)], strict=True)
    return optimizer.tell_ids(ids, list(values), list(limits) if limits[0] else None)


def content(result):
    return repr((result.x_iters, result.func_vals.tolist(), result.constraint_vals.tolist()))


@over_studies
def test_an_export_and_a_data_frame_come_back(cli, study):
    arguments, outcomes = study
    result = finish(begin(arguments), outcomes)
    exported = cli.ok("export").out
    for text in (exported, result.to_dataframe().to_csv()):
        begin(arguments).ask_ids(N_POINTS)
        cli.ok("tell", cli.file(text))  # by id
        assert content(cli.result) == content(result)
        assert "Recorded 0 results" in cli.ok("tell", cli.file(text)).err
        begin(arguments)
        message = cli.ok("tell", cli.file(text)).err  # by point
        assert content(cli.result) == content(result)
        assert "Left out" not in message
        if text is exported:
            assert [row[1:] for row in rows(cli.ok("export").out)] == [r[1:] for r in rows(text)]


@over_studies
def test_points_that_were_asked_for_come_back(cli, study):
    arguments, _ = study
    for form in ("csv", "jsonl"):
        begin(
            arguments | {"n_constraints": 0, "n_residuals": 0, "direction": "minimize", "notes": {}}
        )
        text = cli.ok("ask", "-n", N_POINTS, "--format", form).out
        if form == "csv":
            told, (header, *points) = io.StringIO(), rows(text)
            csv.writer(told).writerows([[*header, "value"], *([*p, p[0]] for p in points)])
            text = told.getvalue()
        else:
            points = list(map(json.loads, text.splitlines()))
            text = "\n".join(json.dumps(point | {"value": point["id"]}) for point in points)
        cli.ok("tell", cli.file(text), "--ignore-ids")
        assert cli.result.history.order.tolist() == cli.study.yi == list(range(len(points)))


def rows(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_text_that_no_file_can_hold_is_spelt_out(cli):
    arguments = {"dimensions": {"a\0": ["\0" * 99, "b\n\ufeffc", "b\nc"]}}
    result = finish(begin(arguments), [(1.0, [])] * 3)
    exported = cli.ok("export").out
    begin(arguments)
    cli.ok("tell", cli.file(exported))
    assert cli.study.Xi == result.x_iters


def optuna_frame(objective, n_trials, **settings):
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names = settings.pop("names", None)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0), **settings)
    if names:
        with pytest.warns(optuna.exceptions.ExperimentalWarning):
            study.set_metric_names(names)
    study.optimize(objective, n_trials, catch=ArithmeticError)
    return study.trials_dataframe()


@pytest.mark.parametrize("names", [None, ["loss"]])
def test_optunas_trials(cli, names):
    def objective(trial):
        trial.suggest_categorical("state", ["a", None])
        x = 1 / (trial.number != 1) * trial.suggest_float("value", 0, 1)
        if trial.number == 2:
            trial.report(0.0, step=0)
            raise optuna.TrialPruned
        getattr(trial, "set_constraint", trial.set_user_attr)("stress", -x)  # Optuna 4 has none
        return x / (trial.number != 3)

    frame = optuna_frame(objective, 8, names=names)
    space = {"state": Categorical(["a", None]), "value": Real(0, 1)}
    begin({"dimensions": space, "n_constraints": 1, "notes": {"constraint_names": ["stress"]}})
    message = cli.ok("tell", cli.file(frame.to_csv())).err
    assert "whole point (line 3)" in message
    assert "WAITING (line 4)" in message
    kept, result = frame.drop(index=[1, 2]), cli.result
    assert [x for _, x in result.x_iters] == kept["params_value"].tolist()
    assert [state is None for state, _ in result.x_iters] == kept["params_state"].isna().tolist()
    np.testing.assert_array_equal(result.func_vals, kept.iloc[:, 1])
    assert result.constraints.tolist() == [-result.fun]


def test_optunas_objectives(cli):
    frame = optuna_frame(lambda t: (t.suggest_int("n", 1, 999), 5), 3, directions=["minimize"] * 2)
    begin({"dimensions": {"n": Integer(1, 999)}, "direction": ["minimize"] * 2})
    cli.ok("tell", cli.file(frame.to_csv(index=False)))
    assert cli.result.func_vals.tolist() == [[n, 5] for n in frame["params_n"]]
