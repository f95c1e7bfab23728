"""`change-goals`, `tell --correct` and `tell --keep-outside`."""

import json
import os
import sys

import pytest

from vmo_asktell import Integer, MeshOptimizer, Real

LINE = "dimensions.x = {low = 0, high = 9}\n"
RULE = f'objectives = ["power"]\nconstraints = ["gain >= 70"]\n{LINE}'
TABLE = "x,power,gain,area\n1,1,60,5\n2,2,85,9\n3,3,95,4\n4,4,99,\n"
STEPS = """[dimensions]
equiv = {low = 1, high = 3, step = 0.1, start = 1.6}
base.categories = ["a", "b"]
"""


def status(cli):
    return json.loads(cli.ok("status", "--json").out)


@pytest.fixture
def told(cli):
    cli.init(space=RULE)
    cli.ok("tell", cli.file(TABLE))


def test_a_rule_is_in_the_outputs_own_units(cli, told):
    assert status(cli).items() >= {"fun": 2, "constraints": {"gain >= 70": -15}}.items()
    assert "constraint gain >= 70: gain = 85.0 (met)" in cli.ok("status").out


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("x <= 3", "linear_constraints"),
        ("gain >= high", "cannot read"),
        ("__import__('os') > 1", "cannot read"),
        ("3 <= gain <= 2", "no value meets"),
    ],
)
def test_a_bad_rule_is_refused_wherever_it_stands(cli, rule, message):
    space = cli.file(f'# goals\nconstraints = ["{rule}"]\n{LINE}', "bad.toml")
    assert message in (error := cli.refused("init", "--space", space))
    assert "bad.toml: line 2" in error
    assert message in cli.refused("init", "--space", cli.file(LINE), "--constraint", rule)
    cli.init(space=LINE)
    assert message in cli.refused("change-goals", "--constraint", rule)


@pytest.mark.parametrize(
    ("words", "x", "said"),
    [
        (["--constraint", "gain >= 90"], 3, "Of 4 results, 2 can now be the best"),
        (["--no-constraints"], 1, "no longer hold: ['gain >= 70']"),
        (["--objective", "gain:max"], 4, "now to maximize gain, with gain >= 70"),
        (["--objective", "area"], 3, "missing in 1 result"),
        (["--constraint", "gain >= 70"], 2, "Nothing has changed"),
        (["--space", "new.toml"], 3, "now needs ['power', 'gain', 'area']"),
    ],
)
def test_other_goals_score_the_same_results(cli, told, words, x, said):
    cli.file(f'constraints = ["gain >= 70", "area <= 6"]\n{LINE}', "new.toml")
    assert said in cli.ok("change-goals", *words).err
    assert status(cli).items() >= {"params": {"x": x}, "nfev": 4, "nfail": 0}.items()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "needs --objective"),
        (["--constraint", "aera <= 6"], "Did you mean 'area'?"),
        (["--constraint", "gain > 1", "--no-constraints"], "either"),
    ],
)
def test_a_mistake_in_the_goals_changes_nothing(cli, told, words, message):
    assert message in cli.refused("change-goals", *words)


def test_a_file_with_other_goals_and_ranges_takes_two_steps(cli, told):
    new = cli.file(RULE.replace("70", "90").replace("high = 9", "high = 12"), "new.toml")
    assert "change-goals" in cli.refused("change-space", "--space", new)
    assert "change-space" in cli.ok("change-goals", "--space", new).err
    cli.ok("change-space", "--space", new)
    assert (cli.study.space.bounds, cli.result.fun) == ([(0, 12)], 3)


def test_an_incomplete_result_is_completed_through_an_export(cli, told):
    cli.ok("ask")
    cli.ok("change-goals", "--constraint", "area <= 3")
    table = cli.ok("export").out
    assert table.endswith("3,4.0,4.0,,,99.0\n")
    assert "still lacks an output" in cli.ok("tell", cli.file(table)).err
    assert status(cli)["incomplete"] == [3]
    cli.ok("tell", cli.file(table.replace("4.0,,,", "4.0,2,,")))
    assert status(cli).items() >= {"incomplete": [], "fun": 4, "corrections": []}.items()


@pytest.mark.skipif(os.name != "posix", reason="run needs POSIX")
def test_a_change_of_goals_during_a_run_shifts_no_number(cli):
    cli.init("--constraint", "a <= 5", "--constraint", "b <= 50", space=LINE, n_calls=1)
    change = "-m vmo_asktell change-goals s.db --constraint 'b <= 9' --constraint 'a <= 5'"
    cli.ok("run", "--", "sh", "-c", f"'{sys.executable}' {change}; echo 1 2 30", "{x}")
    assert status(cli)["constraints"] == {"b <= 9": 21, "a <= 5": -3}


def test_a_slip_is_corrected_and_what_it_replaced_is_kept(cli):
    cli.init(space=RULE)
    cli.ok("ask", "-n", 2)
    cli.ok("tell", cli.file("id,power,gain,note\n0,0.0591,80,lot 2\n1,7,80,\n"))
    assert "use --correct" in cli.refused("tell", cli.file("id,power,gain\n0,59.1,80\n"))
    assert "1 corrected" in cli.ok("tell", "--correct", "--id", 0, "--value", 59.1).err
    assert cli.result.history.outputs(0) == {"power": 59.1, "gain": 80, "note": "lot 2"}
    (correction,) = status(cli)["corrections"]
    assert (correction["id"], correction["outputs"]["power"], cli.result.fun) == (0, 0.0591, 7)
    assert cli.ok("status").out.endswith(": power = 0.0591\n")
    assert "unknown id 9" in cli.refused("tell", "--correct", "--id", 9, "--value", "nan")


def test_a_false_result_becomes_a_failure_and_is_run_again(cli):
    cli.init(space=RULE)
    cli.ok("ask")
    cli.ok("tell", "--id", 0, "--value", 1e-9, "--constraint", "gain=80")
    cli.ok("tell", "--correct", "--id", 0, "--value", "nan")
    cli.ok("tell", "--correct", "--id", 0, "--output", "note=diverged")
    assert (cli.result.nfail, cli.result.history.outputs(0)["note"]) == (1, "diverged")
    cli.ok("retry")
    assert status(cli)["pending"] == [0]


def test_an_edited_note_is_replaced_only_by_a_correction(cli):
    cli.init(space=LINE)
    cli.ok("ask")
    cli.ok("tell", cli.file("id,value,note,lot\n0,1,old,7\n"))
    edited = cli.file("id,value,note,lot,colour\n0,1,new,,red\n")
    assert "other values for ['note'] (line 2)" in cli.ok("tell", edited).err
    assert cli.result.outputs == {"note": "old", "lot": 7, "colour": "red"}
    cli.ok("tell", edited, "--correct")
    assert cli.ok("export").out.endswith(",new,,red\n")
    assert "1 more already on record" in cli.ok("tell", edited, "--correct").err


@pytest.mark.parametrize(
    ("dimension", "asked", "written", "plain", "corrected"),
    [
        (Real(1, 3, step=0.1), 1.6, "2", "refused", 2),
        (Real(1, 3, step=0.1), 1.6, "1.60", "", 1.6),
        (Real(0, 1, step=0.025), 0.125, "0.13", "", 0.125),
        (Real(0, 1, step=0.025), 0.125, "0.1", "refused", 0.1),
        (Real(0, 1, step=1e-9), 0.123456789, "0.123457", "", 0.123456789),
        (Integer(0, 9000), 1600, "2e3", "refused", 2000),
        (Real(1, 3), 1.62345, "1.62", "", 1.62345),
        (Real(1, 3), 1.62345, "2", "Warning", 2),
        (Real(1, 3), 1.62345, "1.7", "refused", 1.7),
        (Real(1e-6, 1, "log-uniform"), 0.00148, "0.001", "Warning", 0.001),
        (["a", "b"], "a", "B", "refused", "b"),
    ],
)
def test_a_setting_that_differs_from_the_one_asked_for(
    cli, dimension, asked, written, plain, corrected
):
    MeshOptimizer({"equiv": dimension, "t": (0.0, 1.0)}, x0=[[asked, 1 / 3]], storage="s.db").ask(1)
    table = cli.file(f"id,equiv,t,value\n0,{written},0.333,55\n")
    if plain == "refused":
        assert "--correct records it" in cli.refused("tell", table)
    else:
        assert ("Warning" in cli.ok("tell", table).err) == bool(plain)
        assert cli.study.Xi == [[asked, 1 / 3]]
    cli.ok("tell", table, "--correct")
    assert (cli.study.Xi, cli.study.yi, cli.study.pending) == ([[corrected, 1 / 3]], [55], [])
    assert "1 more already on record" in cli.ok("tell", table).err


def test_a_real_setting_between_the_steps_needs_both_options(cli):
    cli.init(space=STEPS)
    cli.ok("ask")
    table = cli.file("id,equiv,value\n0,1.63,55\n")
    assert "--keep-outside" in cli.refused("tell", table, "--correct")
    said = cli.ok("tell", table, "--correct", "--keep-outside").err
    assert (
        said == "Recorded 1 result; 1 with other settings than were asked for; "
        "1 kept outside the space.\n"
    )
    assert cli.study.Xi[0][0] == 1.63
    table = cli.file("id,base,value\n0,lu,55\n")
    assert "line 2: id 0 has base = " in cli.refused("tell", table)
    assert "--keep-outside" in cli.refused("tell", table, "--correct")
    cli.ok("tell", table, "--correct", "--keep-outside")
    assert cli.study.Xi == [[1.63, "lu"]]


def test_every_old_result_that_does_not_fit_is_named_and_can_be_kept(cli):
    cli.init(space=STEPS)
    rows = ["1.55,a,1", "1.5,a,9", "7,b,2", "2,c,3", *(f"1.0{n},a,4" for n in range(1, 8))]
    table = cli.file("\n".join(["equiv,base,value", *rows]))
    error = cli.refused("tell", table)
    assert "10 rows (lines 2, 4-12). With --keep-outside" in error
    assert "line 5: dimension 'base': expected one of" in error
    assert "another study" not in error
    assert "10 kept outside" in cli.ok("tell", table, "--keep-outside").err
    assert (cli.result.nfev, cli.result.x) == (11, [1.5, "a"])
    assert "10 outside the space" in cli.ok("status").out
    assert "\n3,2.0,c,3.0," in cli.ok("export").out
    assert "11 more already on record" in cli.ok("tell", table, "--keep-outside").err


def test_more_old_results_than_the_budget_name_extend(cli):
    cli.init(space=LINE, n_calls=60)
    table = cli.file("x,value\n" + "".join(f"{n / 10},{n * n}\n" for n in range(80)))
    for said in (cli.ok("tell", table).err, cli("ask").err):
        assert "is done" in said
        assert "`vmo-asktell extend s.db N` goes on, with an N above 20" in said
    assert "above 10" in cli.ok("extend", 10).err
    cli.ok("extend", 11)
    cli.ok("ask")


def test_a_correction_does_not_take_a_sheets_own_numbers_for_ids(cli):
    cli.init(space=LINE)
    sheet = "id,x,value\n1,1,10\n2,2,20\n3,3,30\n0,4,40\n"
    cli.ok("tell", cli.file(sheet))
    cli.ok("tell", cli.file(sheet.replace("20", "2")), "--correct")
    assert (cli.study.Xi, cli.study.yi) == ([[1], [2], [3], [4]], [10, 2, 30, 40])
    cli.ok("tell", cli.file(cli.ok("export").out.replace("2,3.0,", "2,3.5,")), "--correct")
    assert cli.study.Xi == [[1], [2], [3.5], [4]]
    assert "--ignore-ids" in cli.refused("tell", cli.file(sheet), "--correct")


def test_the_old_value_is_not_taken_for_a_new_objective(cli):
    cli.init(space=LINE)
    cli.ok("tell", cli.file("x,value,cost\n1,5,7\n"))
    cli.ok("change-goals", "--objective", "cost", "--constraint", "value <= 6")
    assert "lacks a column 'cost'" in cli.refused("tell", cli.file("x,value\n2,3\n"))
    cli.ok("change-goals", "--no-constraints")
    assert "lacks a column 'cost'" in cli.refused("tell", cli.file("x,value\n2,3\n"))
    cli.ok("tell", cli.file("x,value,cost\n2,3,4\n"))
    assert cli.result.outputs == {"value": 3, "cost": 4}
    assert "2 more already on record" in cli.ok("tell", cli.file(cli.ok("export").out)).err


def test_a_row_that_lacks_only_a_limited_output_counts_once_that_limit_is_gone(cli):
    cli.init(space=RULE)
    cli.ok("tell", cli.file("x,power,gain\n1,1,nan\n2,2,85\n3,nan,90\n"))
    assert (cli.result.fun, cli.result.nfail) == (2, 2)
    cli.ok("change-goals", "--no-constraints")
    assert (cli.result.fun, cli.result.nfail) == (1, 1)


def test_a_correction_of_an_unknown_id_says_so(cli, told):
    assert "unknown id 77" in cli.refused("tell", "--correct", "--id", 77, "--value", 1)


def test_an_output_that_a_goal_has_respelt_is_not_shown_as_replaced(cli, told):
    cli.ok("tell", "--correct", "--id", 1, "--value", 7)
    cli.ok("change-goals", "--constraint", "Area <= 9")
    assert cli.ok("status").out.rstrip().endswith(": power = 2.0")


def test_status_shows_the_outputs_of_a_failure_that_was_retried(cli):
    cli.init(space=RULE)
    cli.ok("tell", cli.file("x,power,gain,note\n1,1,nan,no trace\n2,2,85,\n"))
    assert cli.ok("export").out.splitlines()[1].startswith("0,1.0,nan,")
    cli.ok("retry")
    assert "a failure, power = 1.0, note = no trace" in cli.ok("status").out
