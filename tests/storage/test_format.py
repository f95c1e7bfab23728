"""The stored format: migrations, a memory that no longer fits, and the codec."""

import json
import math
import struct
import zlib

import attrs
import numpy as np
import pytest
from study_helpers import BOX, contents, snapshot, work

from vmo_asktell import MeshOptimizer, Paper
from vmo_asktell.storage import StudyFileError, codec, schema


def document(tree, arrays=b""):
    text = json.dumps({"value": tree})
    return codec.Document(text, arrays, zlib.crc32(text.encode() + arrays))


def round_trip(value):
    return codec.decode(codec.encode({"value": value}))["value"]


def changed_layout(monkeypatch):
    """As after a release whose core has other records."""
    monkeypatch.setattr(codec, "layout", lambda: "another")


def test_the_fingerprint_follows_the_records_and_their_fields(monkeypatch):
    classes = codec.record_classes()
    variants = [
        {},
        {"New": attrs.make_class("New", ["a"])},
        {"New": attrs.make_class("New", ["b"])},
    ]
    prints = set()
    for more in variants:
        monkeypatch.setattr(codec, "record_classes", lambda more=more: classes | more)
        prints.add(codec.layout.__wrapped__())
    assert len(prints) == 3


@pytest.mark.parametrize("options", [{}, {"n_residuals": 3}, {"n_constraints": 1, "noisy": True}])
def test_a_memory_that_no_longer_fits_is_rebuilt_from_history(folder, path, monkeypatch, options):
    old = MeshOptimizer(BOX, n_calls=300, storage=path, random_state=0, **options)
    for _ in range(20):
        work(old, 6)
    out, result, before = old.ask_candidates(2), old.get_result(), contents(folder)
    changed_layout(monkeypatch)
    first, second = MeshOptimizer.load(path), MeshOptimizer.load(path)
    assert (first.Xi, first.pending, first.state.n_evals) == (result.x_iters, out, 120)
    assert first.state.memory is not None
    assert first.state != old._ledger.cursor.state
    assert contents(folder) == before
    while not first.done:  # each has rebuilt a state of its own, and the first to write wins
        work(first, 5)
        work(second, 5)
        first.abandon(out)
    assert snapshot(first) == snapshot(second) == snapshot(MeshOptimizer.load(path))
    assert len(first.Xi) == 300


def test_the_published_method_goes_on_exactly_whatever_the_layout(path, monkeypatch):
    twin = MeshOptimizer(BOX, strategy=Paper(mesh_size=6), x0=[0.0] * 3, random_state=0)
    for _ in range(5):
        work(twin, 7)
    twin.save(path)
    changed_layout(monkeypatch)
    opt = MeshOptimizer.load(path)
    for _ in range(5):
        assert work(opt, 7) == work(twin, 7)


def test_the_settings_outlast_a_change_of_layout(path, monkeypatch):
    options = {"batch_size": 3, "n_constraints": 2, "all_optima": True, "n_residuals": 4}
    opt = MeshOptimizer(BOX, storage=path, target=0.0, patience=90, x0=[1.0] * 3, **options)
    changed_layout(monkeypatch)
    loaded = MeshOptimizer.load(path)
    assert repr(loaded.snapshot().settings) == repr(opt.snapshot().settings)
    assert loaded.state.task == opt.state.task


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
