"""Every study file and pickle that a release wrote opens whole, and goes on."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from study_helpers import work

from vmo_asktell import MeshOptimizer, core
from vmo_asktell.storage import StudyFileError, schema

FIXTURES = Path(__file__).with_name("fixtures")
each_study = pytest.mark.parametrize("name", sorted(file.stem for file in FIXTURES.glob("*.db")))


def unpickled(name, kind):
    return pickle.loads((FIXTURES / f"{name}.{kind}.pickle").read_bytes())


def opened(name, kind, path):
    if kind == "pickle":
        return unpickled(name, "optimizer")
    return MeshOptimizer.load(shutil.copyfile(FIXTURES / f"{name}.db", path))


def checked_facts(name, result):
    facts = json.loads((FIXTURES / f"{name}.json").read_text())
    assert result.space.dimension_names == ["rate", "shift", "depth", "solver"]
    assert repr(result.space.bounds) == facts["dimensions"]
    assert [repr(x) for x in result.x_iters] == facts["points"]
    assert [repr(y) for y in result.func_vals.tolist()] == facts["values"]
    assert repr(result.constraint_vals.tolist()) == repr(facts["constraints"])
    if "outputs" in facts:
        outputs = [result.history.outputs(id_) for id_ in result.history.order.tolist()]
        assert repr(outputs) == repr(facts["outputs"])
        assert repr(result.corrections) == facts["corrections"]
        assert result.to_dataframe()["status"].tolist() == facts["statuses"]
    assert result.failures == dict(facts["failures"])
    assert facts["best"] in (None, np.asarray(result.fun).tolist())
    if facts["best"] is not None:  # Under noise the best point is an estimate, and not a fact.
        assert facts.get("front") in (None, [member.id for member in result.front])
    assert facts.get("residuals") is None or facts["residuals"] == result.residuals.tolist()
    return facts


def test_each_format_has_a_fixture_for_each_strategy():
    for version in range(1, schema.current_format() + 1):
        for strategy in ("paper", "adaptive"):
            assert (FIXTURES / f"format-{version}-{strategy}.db").exists()


@each_study
@pytest.mark.parametrize("kind", ["file", "pickle"])
def test_an_optimiser(folder, path, name, kind):
    opt = opened(name, kind, path)
    facts = checked_facts(name, opt.get_result())
    assert [[c.id, repr(c.params)] for c in opt.pending] == facts["pending"]
    assert type(opt.state.strategy).__name__ == facts["strategy"]

    opt.tell_ids([facts["abandoned"], *opt.pending], [None] * 3)
    while not opt.done:
        assert work(opt, 5)
    opt.save(folder / "saved.db")
    for file in [folder / "saved.db", *([path] if kind == "file" else [])]:
        assert [repr(x) for x in MeshOptimizer.load(file).Xi] == [repr(x) for x in opt.Xi]
    assert len(opt.Xi) == 160


@each_study
def test_a_result(name):
    result = unpickled(name, "result")
    checked_facts(name, result)
    checked_facts(name, pickle.loads(pickle.dumps(result)))
    assert len(result.to_dataframe()) == result.nfev == 123
    assert "123 evaluations" in repr(result)


@pytest.mark.parametrize("version", range(1, schema.current_format() + 1))
@pytest.mark.parametrize("strategy", ["paper", "adaptive"])
def test_a_state_keeps_its_best_node(version, strategy):
    state = unpickled(f"format-{version}-{strategy}", "state")
    best = state.fitness.min()
    while not state.done:
        state = core.step(state, np.full(len(state.candidates), best + 1))
    assert (state.n_evals, state.fitness.min()) == (160, best)


@pytest.mark.parametrize("kind", ["file", "pickle"])
def test_the_published_method_goes_on_alike_from_every_format(folder, kind):
    """One script and seed made them all."""
    runs = []
    for version in range(1, schema.current_format() + 1):
        opt = opened(f"format-{version}-paper", kind, folder / f"{version}.db")
        while work(opt, 5):
            pass
        runs.append((repr(opt.Xi), opt.state))
    assert all(run == runs[0] for run in runs[1:])


def test_a_damaged_file_of_an_older_format_is_named_so(path):
    sound = (FIXTURES / "format-1-paper.db").read_bytes()
    path.write_bytes(sound.replace(b'"n_calls":160', b'"n_calls":161'))
    with pytest.raises(StudyFileError, match=r"damaged.*checksum"):
        MeshOptimizer.load(path)
