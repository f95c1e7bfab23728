"""Every row of a file is recorded with its own cells, or is named in a message."""

import math

import pandas as pd
import pytest

from vmo_asktell import Categorical, MeshOptimizer, Real


@pytest.fixture
def asked(cli):
    """Four pending points of two real dimensions, as a table."""
    space = {"width": (1.0, 9.0), "height": (1.0, 9.0)}
    candidates = MeshOptimizer(space, n_calls=50, random_state=0, storage="s.db").ask_candidates(4)
    return pd.DataFrame([{"id": c.id} | c.params for c in candidates])


def recorded(cli):
    history = cli.result.history
    return dict(zip(history.order.tolist(), history.values.tolist(), strict=True))


FRAME = pd.DataFrame({"id": [2, 0], "value": [7, 1.5], "note": ["", "two words"]}, index=[1, 3])
ROW_NAMES = {
    "R, tabs": '"id"\t"value"\t"note"\n"1"\t2\t7\t""\n"2"\t0\t1.5\t""\n',
    "R, spaces": '"id" "value" "note"\n"1" 2 7 ""\n"2" 0 1.5 "two words"\n',
    "R, commas": '"id","value"\n"1",2,7\n"2",0,1.5\n',
    "R, decimal commas": '"id";"value"\n"1";2;7\n"2";0;1,5\n',
    "R, a subset": '"id" "value"\n"17" 2 7\n"4" 0 1.5\n',
    "R, named rows": '"id" "value"\n"a" 2 7\n"b" 0 1.5\n',
    "R, empty NA": '"id","value","time"\n"1",2,7,\n"2",0,1.5,\n',
    "R, no quotes": "id value\n1 2 7\n2 0 1.5\n",
    "R, write.csv": '"","id","value"\n"1",2,7\n"2",0,1.5\n',
    "R, printed": "  id value\n1  2   7.0\n2  0   1.5\n",
    "pandas, printed": FRAME.to_string(),
    "pandas, printed blanks": FRAME.assign(note="").to_string(),
    "pandas, printed and trimmed": FRAME.assign(note="").to_string().replace("     \n", "\n"),
    "pandas, printed note first": FRAME[["note", "id", "value"]].to_string(),
    "pandas, printed without index": FRAME.to_string(index=False),
    "pandas, a heading of two words": FRAME.assign(**{"run time": 1234.56}).to_string(),
    "pandas, named index": FRAME.set_index("id").to_string(),
    "pandas, no index label": FRAME.set_axis(["a", "b"]).to_csv(index_label=False),
    "markdown": "|    |   id |   value |\n|---:|---:|---:|\n|  1 | 2 | 7 |\n| 3 | 0 | 1.5 |",
    "a spare delimiter": "id,value\n2,7,\n0,1.5,\n",
    "a spare delimiter, quoted": '"id","value"\n"2","7",\n"0","1.5",\n',
    **{f"{mark} header": f"{mark} id value\n2 7\n0 1.5\n" for mark in ("%", "#", "%%", "!", "//")},
    "% header, commas": "%id,value\n2,7\n% again\n0,1.5\n",
    "% header with a lead-in": "% Columns: id value\n2 7\n0 1.5\n",
    "savetxt, commas in the header alone": "# id, value\n2.0e+00 7.0e+00\n0.0e+00 1.5e+00\n",
    "savetxt, commas in the rows alone": "# id value\n2,7\n0,1.5\n",
    "short cells under a long heading": "value id\n7 2\n1.5 0\n",
    "% header, units": "% id value\n% - kg\n2 7\n0 1.5\n",
}


@pytest.mark.parametrize("form", ROW_NAMES)
def test_cells_stay_under_their_headings(cli, asked, form):
    cli.ok("tell", cli.file(ROW_NAMES[form]))
    assert recorded(cli) == {2: 7, 0: 1.5}


ERRORS = [
    "########",
    "#",
    "#WERT!",
    "#ЗНАЧ!",
    "#¡VALOR!",
    "#NV",
    "#N/A",
    "#值!",
    "Err:502",
    "#Num!",
]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id\tvalue\tnote\n1\t0\t1.5\t\n", "line 2: 4 cells"),
        ("id\tvalue\n0\t1\t0.3\n1\t0\t0.2\n", "line 2: 3 cells"),
        ("id value\n3 0 1.5\n1 2 2.5\n", "line 2: 3 cells"),
        ("id,value\n1,2,345.5\n", "line 2: 3 cells"),
        ('"id"\t"value"\t"note"\n"1"\t0\t1.5\t""\n2\t3\tok\n', "line 2: 4 cells"),
        (",id,value,note\n0,1,2\n", "line 2: 3 cells"),
        ("0,1.5\n1,2.5\nid,value\n", "line 1: this looks like a result"),
        *(
            (f"value,id\n1.5,0\n{error},1\n", "line 3: value: expected a number")
            for error in ERRORS
        ),
        ("value id\n1.5 0\n######## 1\n", "line 3: value: expected a number"),
        ("id,value\n0,1.5\n###,2.5\n", "line 3: id: expected a number"),
        ("width,height,value\n2,2,1\n#REF!,3,2\n", "line 3: width: expected a number"),
        ("id;value\n0;1.234\n1;987\n2;12.500\n", "line 2: value: '1.234' is ambiguous"),
        ("id;value\n0;-12.345\n1;987\n", "--decimal"),
        ("id\tvalue\n0\t1.234\n1\t987\n2\t12.500\n", "--decimal"),
        ("id;value\n0;1,234\n1;987\n2;12,500\n", "--decimal"),
        ("id,value\n0,1.5\nsecond,1.5\n", "line 3: id: expected a number"),
    ],
)
def test_a_row_with_two_readings_is_refused(cli, asked, text, message):
    assert message in cli.refused("tell", cli.file(text))


@pytest.mark.parametrize(("mark", "values"), [("comma", [1234, 987]), ("point", [1.234, 987])])
def test_the_option_settles_grouped_thousands(cli, asked, mark, values):
    cli.ok("tell", cli.file("id;value\n0;1.234\n1;987\n"), "--decimal", mark)
    assert cli.study.yi == values


def test_three_decimals_throughout_may_be_meant_and_get_a_warning(cli, asked):
    message = cli.ok("tell", cli.file("id;value\n0;1.234\n1;12.500\n")).err
    assert "the point in 1.234 was taken as a decimal one" in message
    assert cli.study.yi == [1.234, 12.5]


def test_a_second_value_on_the_command_line_gets_a_warning(cli, asked):
    assert "only the last" in cli.ok("tell", "--id", 0, "--value", 1, "--value", 2).err
    assert recorded(cli) == {0: 2}


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("Monday\nid,value\n0,1\n", "title, at the top (line 1)"),
        ("value,id\n1,0\n# 2,1\n#3.5,2\n", "comment (lines 3-4)"),
        ("id,width,value\n-,[m^2],kg\n0,,1\n", "units under the header (line 2)"),
        ("id,value\n0,1\nThe end\n", "comment (line 3)"),
        ("id,value\n1,\n0,1\n2\n", "blank value (lines 2, 4)"),
        ('{"id": 0, "value": 1}\n# {"id": 1, "value": 2}\n', "comment (line 2)"),
        ('id,value,note\n0,1,"\n1,2,"\n', "looks like 1 row of results (line 3)"),
        ("id,value,time,note\n0,1,5\n", "taken as blank (line 2)"),
        ("id,value,status\n0,1,failed\n", "although a failure is noted (line 2)"),
        ("id,value,failure\n0,1,diverged\n", "although a failure is noted (line 2)"),
        ("id,value,state\n0,1,COMPLETE\n1,2,PRUNED\n", "RUNNING or WAITING (line 3)"),
        ("id,value\n0,1\nTotal,1\n", "summary, such as an average (line 3)"),
        (",id,value\n,0,1\nTotal,3,1\n", "summary, such as an average (line 3)"),
    ],
)
def test_a_row_that_is_left_out_is_named(cli, asked, text, notice):
    assert notice in cli.ok("tell", cli.file(text)).err
    assert recorded(cli) == {0: 1}


@pytest.mark.parametrize("label", ["Average", "Keskiarvo", "max", "Mean:", "25%"])
@pytest.mark.parametrize("with_ids", [True, False])
def test_a_labelled_summary_is_no_result(cli, asked, label, with_ids):
    table = asked.assign(value=[1, 2, 3, 4]).iloc[:, 0 if with_ids else 1 :]
    text = table.to_csv() + f"{label},{',' * with_ids}5.1,4.9,2.0\n"
    assert "summary, such as an average (line 6)" in cli.ok("tell", cli.file(text)).err
    assert recorded(cli) == {0: 1, 1: 2, 2: 3, 3: 4}


@pytest.mark.parametrize("note", ["", "average"])
def test_an_average_is_no_result_wherever_its_label_is(cli, asked, note):
    width, height = asked[["width", "height"]].mean() + bool(note) / 10
    text = asked.assign(value=[1, 2, 3, 4], note="").to_csv(index=False)
    assert "(line 6)" in cli.ok("tell", cli.file(f"{text},{width:.2f},{height:.2f},2.5,{note}")).err
    assert cli.result.nfev == 4


@pytest.mark.parametrize(
    ("label", "notice", "values"),
    [("Mean of all", "summary", [1, 4]), ("Ø", "summary", [1, 4]), ("", "average", [1, 4, 2.5])],
)
def test_an_average_is_noticed_without_ids(cli, asked, label, notice, values):
    text = f"run,width,height,value\nrun1,1,2,1\nrun2,3,4,4\n{label},2,3,2.5\n"
    assert notice in cli.ok("tell", cli.file(text)).err
    assert cli.study.yi == values


@pytest.mark.parametrize(
    "text",
    [
        "pooling,width,height,value\nmean,2,2,1\nmax,3,3,2\n",
        "name,width,height,value\nold,2,2,1\nnew,3,3,2\n",
        "case,width,height,value\n1,2,2,1\n1b,3,3,2\n",
        "% width,width,height,value\n50,2,2,1\n50,3,3,2\n",
        "value,id\n1,0\n2,1,\n",
        "id,value,note\n0,1,\n1,2,max\n",
        "id,width,height,value,note\n0,,,1,\n,3,3,2,my own guess\n",
    ],
)
def test_a_result_with_a_label_is_still_a_result(cli, asked, text):
    cli.ok("tell", cli.file(text))
    assert cli.study.yi == [1, 2]


def test_points_with_too_few_digits_are_called_rounded(cli, asked):
    table = asked.drop(columns="id").assign(value=[1, 2, 3, 4])[1:]
    message = cli.ok("tell", cli.file(table.to_csv(index=False, float_format="%.4g"))).err
    assert "lines 2-4 look like the pending ids 1-3, rounded" in message
    assert "rounded" not in cli.ok("tell", cli.file("width,height,value\n1.001,1.001,5\n")).err


@pytest.mark.parametrize(
    ("yes", "no"),
    [
        ("WAHR", "FALSCH"),
        ("T", "F"),
        ("1", "0"),
        ("1.0", "0.0"),
        ("ИСТИНА", "ЛОЖЬ"),
        (".TRUE.", "no"),
    ],
)
def test_booleans_as_other_programs_write_them(cli, yes, no):
    MeshOptimizer({"cooled": [False, True]}, storage="s.db")
    cli.ok("tell", cli.file(f"cooled,value\n{yes},1\n{no},2\n"))
    assert repr(cli.study.Xi) == "[[True], [False]]"


def test_a_listed_category_goes_before_another_spelling(cli):
    MeshOptimizer([Categorical([True, 1, "T", "NA", None], "c")], storage="s.db")
    cli.ok("tell", cli.file("c,value\n1,1\nT,2\nNA,3\nVRAI,4\n,5\n"))
    assert repr(cli.study.Xi) == "[[1], ['T'], ['NA'], [True], [None]]"


def test_missing_values_from_r(cli):
    space = [Real(0, 9, name="x"), Categorical(["a", None], "c")]
    MeshOptimizer(space, n_constraints=1, storage="s.db").ask(2)
    text = "id,x,c,value,constraint0,failure\n0,NA,,1.5,-1,NA\n1,NA,,NA,NA,NA\nNA,2,NA,3,-1,NA\n"
    assert "NA was read as a failure (line 3)" in cli.ok("tell", cli.file(text)).err
    assert cli.study.yi == pytest.approx([1.5, math.nan, 3], nan_ok=True)
    assert (cli.study.Xi[2], cli.result.failures) == ([2, None], {1: ""})


def test_residuals_in_a_list_settle_each_others_mark(cli):
    MeshOptimizer([(0.0, 1.0)], n_residuals=2, storage="s.db").ask(2)
    cli.ok("tell", "--id", 0, "--residuals", cli.file('"1.234,5"\n1.500\n'))
    cli.ok("tell", cli.file("id\tresiduals\n1\t1.234,5 1.500\n"))
    assert cli.study.residuals([0, 1]).tolist() == [[1234.5, 1500]] * 2
