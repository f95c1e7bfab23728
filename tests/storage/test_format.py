"""The stored format: files of earlier versions, migrations, and the codec."""

import json
import math
import shutil
import struct
import zlib
from pathlib import Path

import attrs
import numpy as np
import pytest
from study_helpers import BOX, contents, snapshot, work

from vmo_asktell import MeshOptimizer, Paper
from vmo_asktell.storage import StudyFileError, codec, schema

FIXTURES = Path(__file__).with_name("fixtures")


def document(tree, arrays=b""):
    text = json.dumps({"value": tree})
    return codec.Document(text, arrays, zlib.crc32(text.encode() + arrays))


def round_trip(value):
    return codec.decode(codec.encode({"value": value}))["value"]


def test_each_format_has_a_fixture_for_each_strategy():
    for version in range(1, schema.current_format() + 1):
        for strategy in ("paper", "adaptive"):
            assert (FIXTURES / f"format-{version}-{strategy}.db").exists()


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.db")), ids=lambda file: file.stem)
def test_a_file_of_each_format_opens_whole_and_goes_on(path, fixture):
    facts = json.loads(fixture.with_suffix(".json").read_text())
    opt = MeshOptimizer.load(shutil.copyfile(fixture, path))
    result = opt.get_result()
    assert opt.space.dimension_names == ["rate", "shift", "depth", "solver"]
    assert repr(opt.space.bounds) == facts["dimensions"]
    assert [repr(x) for x in result.x_iters] == facts["points"]
    assert [repr(y) for y in opt.yi] == facts["values"]
    assert result.constraint_vals.tolist() == facts["constraints"]
    assert result.failures == dict(facts["failures"])
    assert facts["best"] in (None, result.fun)
    assert [[c.id, repr(c.params)] for c in opt.pending] == facts["pending"]
    assert type(opt.state.strategy).__name__ == facts["strategy"]
    if facts["strategy"] == "Paper":
        assert opt._ledger.cursor.state.nodes.tolist() == facts["nodes"]

    opt.tell_ids([facts["abandoned"], *opt.pending], [None] * 3)
    while not opt.done:
        assert work(opt, 5)
    assert MeshOptimizer.load(path).get_result().nfev == 160


def test_an_older_format_is_migrated_by_the_first_write_and_not_before(folder, path, monkeypatch):
    work(MeshOptimizer(BOX, storage=path), 4)
    before = contents(folder)
    with monkeypatch.context() as later_version:
        step = "UPDATE results SET value = value * 0 + 7"
        later_version.setattr(
            schema, "MIGRATIONS", [*schema.MIGRATIONS, lambda db: db.execute(step)]
        )
        opt = MeshOptimizer.load(path)
        assert opt.yi == [7.0] * 4
        with pytest.raises(ValueError, match="unknown id"):
            opt.tell_ids(99, 1.0)
        assert contents(folder) == before
        work(opt, 1)
        assert snapshot(MeshOptimizer.load(path)) == snapshot(opt)
    with pytest.raises(StudyFileError, match=f"format {schema.current_format() + 1}"):
        MeshOptimizer.load(path)


@pytest.mark.parametrize(
    "bits", ["7ff8000000000001", "fff8000000000000", "fff0", "8000", "0000000000000001"]
)
def test_floats_keep_their_bits(bits):
    packed = bytes.fromhex(bits.ljust(16, "0"))
    assert struct.pack(">d", round_trip(struct.unpack(">d", packed)[0])) == packed


@pytest.mark.parametrize(
    "array",
    [
        np.array([[math.nan, -math.inf, -0.0], [0.1, 1.0, 5e-324]]).T,
        np.empty((0, 3)),
        np.array([True, False]),
        np.arange(6, dtype=np.int32)[::2],
        np.array(1.5),
        np.float64(0.1),
        np.bool_(True),
        np.int64(-3),
    ],
)
def test_arrays_and_numpy_scalars_keep_type_shape_and_bits(array):
    _, back = round_trip((np.array([True]), array))  # at an odd offset
    assert (type(back), back.dtype, back.shape) == (type(array), array.dtype, array.shape)
    assert back.tobytes() == array.tobytes()
    assert back.flags.aligned
    assert not back.flags.writeable


def test_a_field_that_an_old_file_lacks_takes_its_default():
    old = document({"record": "Paper", "fields": {"mesh_size": 9}})
    assert codec.decode(old)["value"] == Paper(mesh_size=9)


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ({"record": "os.system", "fields": {}}, "unknown record"),
        ({"record": "MeshOptimizer", "fields": {}}, "unknown record"),
        ({"record": "Paper", "fields": {"colour": 1}}, "unknown field 'colour'"),
        ({"array": ["|O", [1], 0]}, "no array has the type"),
        ({"array": ["<f8", [-1], 0]}, "no array has the type"),
        ({"array": ["<f8", [10**9], 0]}, "buffer is smaller"),
        ({"pickle": "80"}, "unknown kind"),
    ],
)
def test_only_known_kinds_of_value_are_built(tree, message):
    with pytest.raises(ValueError, match=message):
        codec.decode(document(tree, bytes(8)))


def test_a_record_from_outside_the_core_is_refused():
    with pytest.raises(TypeError, match="cannot be stored"):
        round_trip(attrs.make_class("Paper", [])())
