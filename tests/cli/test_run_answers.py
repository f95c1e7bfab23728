import io

import pytest

from vmo_asktell import Space
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.programs import answers

SPACE = Space({"x": (0.0, 1.0)})
MASS = r"MASS = (\S+)"


def read(text, *patterns, constraints=(), encoding="utf-8", **outputs):
    reader = answers.Reader(Columns(SPACE, constraints, **outputs), list(patterns))
    return reader.read(None, io.BytesIO(text.encode(encoding)), "")


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2 3",
        "1.5,-2,3",
        "1,5; -2; 3",
        "0.15D1, -2., 3",
        "step 1\n9 9 9\n1.5 -2 3\n\n",
        "1.5\n-2\n3\n",
        'done\n{"h":3,"g":-2,"value":1.5}',
        '{\n  "h": 3,\n  "g": -2,\n  "value": 1.5\n}\n',
        "h,g,value\n9,9,9\n3,-2,1.5\n",
        "Title\n# time h value g\n7 3 1.5 -2\n",
        'h,g,value\n3,"-2.0",1.5\n,,\n',
        "h g value\nK MPa kg\n3 -2 1.5",
        '"h";"mass";"g"\n3;1,5;-2\n',
    ],
)
def test_an_answer_with_constraints(text):
    assert read(text, constraints=["g", "h"])[:3] == (1.5, [-2, 3], "")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1.5",
        "1 2 3",
        "loss: 2",
        "nan",
        "1 nan",
        "{",
        '{"g": 1}',
        "1\n2\n3",
        "1 2\n3",
        "value,g",
        "g check\n1 2",
        "step,value\n1,2",
        "step,value,g\n1,2,3\n2,2",
        "value,g,value\n1,2,3",
    ],
)
def test_an_answer_that_is_a_failure(text):
    outcome = read(text, constraints=["g"])
    assert outcome.failed
    assert outcome.reason


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_the_last_match_is_the_value(encoding, end):
    text = end.join(["MASS = 9", "20 °C", "MASS = -1.5D+03", "done", ""])
    assert read(text, r"^MASS = (.*)$", encoding=encoding).value == -1500


@pytest.mark.parametrize(
    "pattern",
    [MASS, r"(?<=MASS = )\S+", r"= ([-+]?\d+(\.\d*)?([eE]\d+)?)", r"(M|W)ASS = (?P<value>.*)"],
)
def test_forms_of_a_pattern(pattern):
    assert read("MASS = 2.5e1\n", pattern).value == 25


@pytest.mark.parametrize(
    ("text", "pattern"), [('MASS = "25",', MASS), ("25.0,7", r"^[0-9.]+"), ("25,7", r"^(\d+),")]
)
def test_what_stands_around_a_number_is_no_part_of_it(text, pattern):
    assert read(text, pattern).value == 25


@pytest.mark.parametrize(
    ("text", "pattern", "reason"),
    [
        ("MASS = 1\nMASS = *******", MASS, "unreadable match"),
        ("MASS = 1\nMASS = NaN", MASS, "NaN"),
        ("MASS = 1\nMASS = ", r"MASS = (\S*)", "unreadable match"),
        ("WEIGHT = 1", MASS, "no match"),
        ("MASS = 1.5E+03", r"MASS = ([0-9.]+)", "only '1.5' of '1.5E+03'"),
        ("MASS = 1.5", r"MASS = (\d+)", "only '1' of '1.5'"),
        ("MASS = -1.5", r"MASS.*?([0-9.]+)", "only '1.5' of '-1.5'"),
        ("MASS = \u22121.5", r"MASS.*?([0-9.]+)", "only '1.5' of"),
        ("MASS = 1,5", r"MASS = ([0-9.]+)", "only '1' of '1,5'"),
        ("MASS = 1\u202f234,5", MASS, "only '1' of"),
    ],
)
def test_a_match_that_is_no_whole_number_is_a_failure(text, pattern, reason):
    outcome = read(text, pattern)
    assert outcome.failed
    assert reason in outcome.reason


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_match_is_found_wherever_the_blocks_are_cut(encoding, monkeypatch):
    monkeypatch.setattr(answers, "BLOCK", 200)
    monkeypatch.setattr(answers, "OVERLAP", 80)
    for n in range(150):
        text = "MASS =\n 9\n" + "é\n" * 150 + "MASS =\n 12345.678\n" + "é\n" * n
        assert read(text, r"MASS =\s+(\S+)", encoding=encoding).value == 12345.678


@pytest.mark.parametrize("text", ["value;g\n1.234,5;1.500", "1.234,5; 1.500"])
def test_one_number_shows_what_the_point_in_another_means(text):
    assert read(text, constraints=["g"])[:4] == (1234.5, [1500], "", None)


def test_the_header_of_a_long_table_counts(monkeypatch):
    monkeypatch.setattr(answers, "BLOCK", 200)
    assert read("g,value\n" + "1,2\n" * 99, constraints=["g"])[:4] == (2, [1], "", None)


def test_named_groups_give_objectives_and_constraints():
    text = "S 9\nM 1 K 2\nS -3\n"
    patterns = r"S (?P<max_stress>\S+)", r"M (?P<mass>\S+) K (?P<Stiffness>\S+)"
    outputs = {"objectives": ["stiffness", "mass"], "constraints": ["max stress"]}
    assert read(text, *patterns, **outputs)[:4] == ([2, 1], [-3], "", None)


@pytest.mark.parametrize(
    ("text", "patterns"),
    [
        ("log\n1 2 3\n", []),
        ("# misfits\n1\n2\n3\n", []),
        ("R 9 9 9\nR 1 2 3\n", ["R (.*)"]),
        ("R 1\nR 2\nR 3\n", ["R (.*)"]),
    ],
)
def test_residuals(text, patterns):
    assert read(text, *patterns, n_residuals=3).value == [1, 2, 3]
    assert read(text, *patterns, n_residuals=2).failed
    assert read(text, *patterns, n_residuals=4).failed


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        (["("], "missing \\)"),
        ([MASS], r"none gives \['g'\]"),
        ([MASS, r"(?P<stres>\S+)"], "check the spelling of .'stres'"),
        ([MASS, r"G = (\S+)"], "more than one group"),
        ([r"(A|B) (\S+)", r"(?P<g>\S+)"], "more than one group"),
        ([MASS, r"A (?P<g>\S+)", r"B (?P<g>\S+)"], "given twice"),
    ],
)
def test_a_mistake_in_the_patterns_is_refused(patterns, message):
    with pytest.raises(ValueError, match=message):
        read("", *patterns, constraints=["g"])
