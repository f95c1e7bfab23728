import re

import pytest

from vmo_asktell import Categorical, Integer, Real, Space
from vmo_asktell.cli.formats.space_file import read_space
from vmo_asktell.cli.formats.text import InputError, decode

CLEAN = """\
constraints = ["stress"]

[dimensions.rate]  # it's low = 1,5
low = 0.001
high = 2.5
prior = "log-uniform"

[dimensions."größe"]
type = "integer"
low = 1
high = 7

[dimensions.solver]
categories = ["café", "low = 1,5, True", true, 0.25]
"""
SPACE = Space(
    [
        Real(0.001, 2.5, "log-uniform", "rate"),
        Integer(1, 7, name="größe"),
        Categorical(["café", "low = 1,5, True", True, 0.25], "solver"),
    ]
)
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title": "Wing study, second try\n\n" + CLEAN,
    "decimal commas": CLEAN.replace("0.001", "0,001").replace("2.5", "2,5 # at most"),
    "fortran": CLEAN.replace("0.001", "1.0D-03").replace("7", "7.").replace("0.25", "2.5d-1"),
    "whole floats": CLEAN.replace("7", "7.0"),
    "quoted numbers": CLEAN.replace("2.5", '"2.5"'),
    "case": CLEAN.replace("high", "HIGH").replace("dimensions.r", "Dimensions.r"),
    "words": CLEAN.replace("log-uniform", "Log_Uniform").replace("true", "True"),
    "word processor": CLEAN.replace('"café"', "\u201ccafé\u201d").replace("high ", "high\xa0"),
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_space(form):
    data = SAME[form]
    declared = read_space(decode(data if isinstance(data, bytes) else data.encode()))
    assert (declared.space, declared.constraints) == (SPACE, ["stress"])
    assert [notice[-9:] for notice in declared.notices] == ["(line 1)."] * (form == "title")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("high = 7", "hihg = 7", "line 11: dimension 'größe': unknown key 'hihg'; did you mean"),
        ("constraints", "budget", "line 1: unknown key 'budget'"),
        ("[dimensions.solver]", "[dimension.solver]", "line 13: unknown key 'dimension'"),
        ("high = 7", "high = 7\nconstraints = []", "belongs at the top"),
        ("high = 7", "high = 7\nHigh = 8", "line 12: dimension 'größe': 'high' is given twice"),
        ("high = 7", "high = 7,500", "line 11: dimension 'größe': high: '7,500' is ambiguous"),
        ("high = 7", "high = 7.5", "line 8: dimension 'größe': bounds must be whole"),
        ("high = 7", "", "line 8: dimension 'größe': 'high' is missing"),
        ("high = 7", "high = -7", "low must not exceed high"),
        ("high = 7", "high = true", "bounds must be numbers"),
        ("high = 7", "high 7", "line 11: not valid TOML"),
        ("log-uniform", "log", "line 6: dimension 'rate': prior must be"),
        ("0.25]", "0.25]\nlow = 1", "line 15: dimension 'solver': 'low' does not go with"),
        ("0.25]", "2024-01-01]", "line 14: dimension 'solver': a category must be"),
        ('["café", "low = 1,5, True", true, 0.25]', "[0,5, 1,25]", "line 14: '[0,5, 1,25]' is amb"),
        ('["stress"]', '"stress"', "line 1: constraints must be a list"),
        (
            "high = 7",
            "high = 7\nstart = 9",
            "line 12: dimension 'größe': start: expected an integer",
        ),
        ("0.25]", '0.25]\nstart = "tea"', "line 15: dimension 'solver': start: expected one of"),
        ("high = 7", "high = 7\nscale = 2", "line 12: dimension 'größe': 'scale' does not go with"),
        ("high = 7", "high = 7\nstep = 0", "dimension 'größe': step must be from 1"),
        ("0.25]", "0.25]\nvalues = [1]", "line 15: dimension 'solver': 'values' does not go with"),
        ("high = 7", "high = 7\nlinear_constraints = []", "belongs at the top"),
        ("constraints =", "constraints", "line 1: not valid TOML"),
        (
            'constraints = ["stress"]',
            'objectives.mass = "less"',
            "line 1: objective 'mass' must be",
        ),
        pytest.param("high = 7", "a." * 30_000 + "a = 1", "line 11: a key is longer", id="key"),
        pytest.param("high = 7", '["a"' + ' . "#"' * 30_000 + "]", "limit of 16 parts", id="table"),
        (CLEAN, "name,low,high\nx,0,1\n", "expected TOML with a table"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_space(CLEAN.replace(old, new))


def test_linear_constraints_stay_until_a_file_drops_them(cli):
    space = "[dimensions]\na = {low = 0, high = 1}\nb = {low = 0, high = 1}\n"
    cli.init(space=f'linear_constraints = ["a <= b"]\n{space}')
    assert "= []" in cli.ok("change-space", "--space", cli.file(space)).err
    assert cli.study.space.linear_constraints == ("a <= b",)
    cli.ok("change-space", "--space", cli.file(f"linear_constraints = []\n{space}"))
    assert cli.study.space.linear_constraints == ()
