import json
import math
import subprocess
import sys

import numpy as np
import pytest
from gest_api import Generator
from gest_api.vocs import VOCS, ContinuousVariable

from vmo_asktell import Categorical, Integer, MeshOptimizer, Ordinal, Real
from vmo_asktell.integrations.gest import MeshGenerator

PLANE = {"x": [-5.0, 5.0], "y": [-5.0, 5.0]}


def generator(n_calls=100, options=(), **fields):
    vocs = VOCS(**{"variables": PLANE, "objectives": {"f": "MINIMIZE"}, **fields})
    return MeshGenerator(vocs, n_calls, random_state=0, **dict(options))


def bowl(point):
    return (point["x"] - 1) ** 2 + (point["y"] - 1) ** 2


def drive(gen, outputs, batch=4):
    while not gen.optimizer.done:
        gen.ingest([point | outputs(point) for point in reversed(gen.suggest(batch))])
    gen.finalize()
    return gen.optimizer.get_result()


@pytest.mark.parametrize("batch", [None, 4])
def test_maximising(batch):
    gen = generator(objectives={"f": "MAXIMIZE"})
    result = drive(gen, lambda point: {"f": -bowl(point), "unrelated": "text"}, batch)
    assert isinstance(gen, Generator)
    assert result.nfev == 100
    assert result.params == pytest.approx({"x": 1, "y": 1}, abs=1e-2)


def test_every_kind_of_variable():
    variables = {
        "real": [0, 1],
        "whole": ContinuousVariable(domain=[0.5, 4.5], dtype=int),
        "size": {40, 8, 12.5},
        "alloy": {"steel", "brass", "zinc"},
    }
    gen = generator(variables=variables, constants={"load": 2.5})
    assert list(gen.optimizer.space) == [
        Real(0, 1, name="real"),
        Integer(1, 4, name="whole"),
        Ordinal([8, 12.5, 40], name="size"),
        Categorical(["brass", "steel", "zinc"], name="alloy"),
    ]
    (point,) = gen.suggest(1)
    assert list(point) == [*variables, "load", "_id"]
    assert (point["load"], type(point["whole"])) == (2.5, int)


@pytest.mark.parametrize(
    ("constraint", "total"),
    [
        (["LESS_THAN", 0], 0),
        (["GREATER_THAN", 4], 4),
        (["BOUNDS", 3, 5], 3),
        (["BOUNDS", -3, 1], 1),
    ],
)
def test_constraints(constraint, total):
    gen = generator(160, constraints={"sum": constraint})
    result = drive(gen, lambda point: {"f": bowl(point), "sum": point["x"] + point["y"]})
    assert gen.vocs.constraints["sum"].check(sum(result.x))
    assert sum(result.x) == pytest.approx(total, abs=0.05)


@pytest.mark.parametrize("constraint", [["LESS_THAN", 0], ["GREATER_THAN", 0], ["BOUNDS", 0, 1]])
def test_a_value_on_the_limit_is_judged_as_the_standard_does(constraint):
    gen = generator(40, constraints={"c": constraint})
    result = drive(gen, lambda point: {"f": bowl(point), "c": 0})
    assert result.success == gen.vocs.constraints["c"].check(0)


def test_several_objectives():
    gen = generator(objectives={"cost": "MINIMIZE", "gain": "MAXIMIZE"})
    outputs = [(1, 1), (2, 1), (3, 5), (0, None), (3, 4)]
    pairs = zip(gen.suggest(5), outputs, strict=True)
    gen.ingest([point | {"gain": gain, "cost": cost} for point, (cost, gain) in pairs])
    result = gen.optimizer.get_result()
    assert ({member.id for member in result.front}, list(result.failures)) == ({0, 2}, [3])


def test_failures_need_no_constraint_values():
    gen = generator(constraints={"c": ["LESS_THAN", 1]})
    outputs = [{"f": None}, {"f": math.nan}, {"f": OSError("disk")}, {"f": 0.0, "c": None}]
    gen.ingest([point | each for point, each in zip(gen.suggest(4), outputs, strict=True)])
    assert gen.optimizer.get_result().failures == {0: "", 1: "", 2: "OSError: disk", 3: ""}


def test_suggestions_are_always_new():
    gen = generator(options={"batch_size": 3})
    batches = [gen.suggest(n) for n in (None, None, 2, None, 0, None, 40)]
    assert [len(batch) for batch in batches[:3]] == [3, 3, 2]
    assert [len(batch) > 0 for batch in batches[3:]] == [True, False, True, True]
    ids = [point["_id"] for batch in batches for point in batch]
    assert ids == list(range(len(ids)))


def test_the_last_batch_is_whole_and_then_the_budget_holds():
    gen = generator(10)
    assert drive(gen, lambda point: {"f": bowl(point)}).nfev == 12
    with pytest.raises(ValueError, match="budget"):
        gen.suggest(1)
    assert gen.suggest() == []
    gen.optimizer.extend(2)
    assert len(gen.suggest(2)) == 2


def test_a_finite_space_loses_no_point_to_a_refusal():
    gen = generator(variables={"x": {1, 2, 3}})
    with pytest.raises(ValueError, match="has 3 new"):
        gen.suggest(4)
    assert sorted(point["x"] for point in gen.suggest(3)) == [1, 2, 3]


def test_results_are_recorded_at_the_point_that_was_evaluated():
    gen = generator()
    kept, bare, moved = gen.suggest(3)
    results = [
        {"x": 0.5, "y": 0.5, "f": 1, "_id": math.nan},
        kept | {"f": 2, "_id": float(kept["_id"])},
        {"_id": np.int64(bare["_id"]), "f": 3},
        moved | {"x": 2.0, "f": 4},
    ]
    for _ in range(2):
        gen.ingest(results)
    expected = [[0.5, 0.5], [kept["x"], kept["y"]], [bare["x"], bare["y"]], [2.0, moved["y"]]]
    assert sorted(zip(gen.optimizer.yi, gen.optimizer.Xi, strict=True)) == list(
        enumerate(expected, 1)
    )
    assert gen.optimizer.pending == []


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"_id": 7, "f": 1}, "row 1: _id 7 is unknown"),
        ({"_id": "a", "f": 1}, "row 1: _id 'a' is unknown"),
        ({"_id": 0, "f": 5}, "row 1: id 0 already has"),
        ({"_id": 1, "F": 1}, "row 1: 'f' is missing"),
        ({"x": 0, "f": 1}, "row 1: 'y' is missing"),
        ({"x": 0, "y": 99, "f": 1}, "row 1"),
        ({"_id": 1, "f": "high"}, "row 1"),
        ([0, 0, 1], "row 1: expected a dict"),
    ],
)
def test_a_bad_result_changes_nothing(bad, message):
    gen = generator()
    first, _ = gen.suggest(2)
    with pytest.raises((TypeError, ValueError), match=message):
        gen.ingest([first | {"f": 0}, bad])
    assert (gen.optimizer.yi, len(gen.optimizer.pending)) == ([], 2)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"objectives": {}}, "one objective"),
        ({"objectives": {"f": "EXPLORE"}}, "'f' must be MINIMIZE"),
        ({"variables": {"t": "CONTEXTUAL"}}, "'t' is contextual"),
        ({"variables": {"v": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "array"),
    ],
)
def test_what_it_cannot_search_is_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        generator(**fields)


ENSEMBLE = """
import json, math, os, sys
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from vmo_asktell.integrations.gest import MeshGenerator

def simulate(point):
    x, y = point["x"], point["y"]
    f = (x - point["aim"]) ** 2 + (y - 1) ** 2 + (point["alloy"] != "zinc")
    return {"f": f if x > -2 else math.nan, "sum": x + y, "pid": os.getpid()}

if __name__ == "__main__":
    vocs = VOCS(
        variables={"x": [-5, 5], "y": [-5, 5], "alloy": {"steel", "zinc"}},
        constants={"aim": 1.0},
        objectives={"f": "MINIMIZE"},
        constraints={"sum": ["LESS_THAN", 1]},
        observables=["pid"],
    )
    generator = MeshGenerator(vocs, 100, batch_size=3, random_state=0, storage="run.study")
    history, _, flag = Ensemble(
        libE_specs=LibeSpecs(nworkers=3, comms="local", gen_on_manager=True, final_gen_send=True),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, vocs=vocs, initial_batch_size=3),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user=json.loads(sys.argv[1])),
        exit_criteria=ExitCriteria(sim_max=100),
    ).run()
    ran = history[history["sim_ended"]]
    print(json.dumps({name: ran[name].tolist() for name in ("_id", "x", "y", "alloy", "f", "pid")}))
    sys.exit(flag)
"""


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_run_under_libensemble(tmp_path, asynchronous):
    (tmp_path / "ensemble.py").write_text(ENSEMBLE)
    command = [sys.executable, "ensemble.py", json.dumps({"async_return": asynchronous})]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    ran = json.loads(run.stdout.splitlines()[-1])
    assert (len(ran["_id"]), len(set(ran["pid"]))) == (100, 3)

    result = MeshOptimizer.load(tmp_path / "run.study").get_result()
    told = result.to_dataframe().set_index("id").loc[ran["_id"]].rename(columns={"value": "f"})
    for name in ("x", "y", "alloy", "f"):
        np.testing.assert_array_equal(told[name].tolist(), ran[name])
    assert result.success
    assert result.fun < 1.6  # the least is 0.5 in zinc, and 1.5 in steel
