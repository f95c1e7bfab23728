from vmo_asktell.benchmarks.studies.record import MISHAPS


def test_outputs_are_timed_in_memory_and_in_a_file(run):
    [rows] = run("outputs --tells 50 --seeds 1")
    assert [row["kept in"] for row in rows] == ["memory", "a study file"]
    assert all(float(row["ratio"]) > 0 for row in rows)


def test_every_mishap_is_put_right_and_the_search_goes_on(run):
    [rows] = run("second-thoughts --at 20 --budget 40 --seeds 1")
    assert [(row["mishap"], row["median"]) for row in rows] == [(each, "40") for each in MISHAPS]
