import pytest

from vmo_asktell import Space
from vmo_asktell.cli.formats.columns import Columns
from vmo_asktell.cli.programs.template import Placeholders

SPACE = Space({"rate": (1e-3, 1.0), "max depth": ["{rate}", True, "é"], "ribs": (2, 1200)})
VALUES = [7, 0.1, "{rate}", 12]


def placeholders(space=SPACE):
    return Placeholders(Columns(space, []))


@pytest.mark.parametrize(
    ("word", "filled"),
    [
        ("--rate={rate},{id}", "--rate=0.1,7"),
        ("{max depth}", "{rate}"),
        ('{"a": {"rate": {rate}}}', '{"a": {"rate": 0.1}}'),
        ("{print $1} {} {1} {a,b} ${HOME} ${rate} {rate: 1} } {", None),
        ("{{print}} {{rate}} {{rate:.3f}}", "{print} {rate} {rate:.3f}"),
        ("{rate:10.4f}|{rate: .1E}|{ribs:5d}|{ribs:.1f}", "    0.1000| 1.0E-01|   12|12.0"),
        ("{id:04d}|{max depth:>8}|{ribs:<3}|", "0007|  {rate}|12 |"),
    ],
)
def test_placeholders_in_an_argument(word, filled):
    assert placeholders().argument(word).fill(VALUES) == (filled or word)


def test_a_dimension_called_id_keeps_its_placeholder():
    assert placeholders(Space({"id": (0.0, 1.0)})).argument("{id}").fill([7, 0.5]) == "0.5"


@pytest.mark.parametrize("word", ["{rat}", "{Rate}", "{ rate }", "{rat:.3f}", "{max_depth}"])
def test_a_mistyped_placeholder_is_refused(word):
    with pytest.raises(ValueError, match=r"unknown placeholder .* did you mean"):
        placeholders().argument(word)


@pytest.mark.parametrize(
    "text", ["{rate:d}", "{rate:10.4q}", "{rate:F10.4}", "{rate:%.3f}", "{rate!r}", "{max depth:f}"]
)
def test_a_format_that_cannot_work_is_refused_with_its_line(text):
    with pytest.raises(ValueError, match=r"model\.tpl, line 2: \{"):
        placeholders().file(f"title\r\n{text}".encode(), "model.tpl")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"),
    [
        ("utf-8", ""),
        ("utf-8", "\ufeff"),
        ("cp1252", ""),
        ("utf-16-le", "\ufeff"),
        ("utf-16-be", "\ufeff"),
        ("utf-16-le", ""),
        ("utf-32-be", "\ufeff"),
    ],
)
def test_a_file_keeps_its_encoding_and_line_ends(encoding, mark, end):
    text = f"{mark}20 °C {{{end}  a %s; b %s{end}}} {{other}} {{{{x}}}} ${{rate}}\t \x1a"
    template = placeholders().file((text % ("{rate:.2f}", "{max depth}")).encode(encoding), "t")
    assert template.fill([7, 0.1, "é", 2]) == (text % ("0.10", "é")).encode(encoding)


def test_a_file_keeps_bytes_that_are_no_text():
    every = bytes(range(256))
    assert placeholders().file(every + b"{ribs}" + every, "t").fill(VALUES) == every + b"12" + every


def test_a_category_that_a_files_encoding_lacks_is_refused():
    with pytest.raises(ValueError, match="needs UTF-8"):
        placeholders(Space({"c": ["a", "Ω"]})).file("°{c}".encode("cp1252"), "t")


@pytest.mark.parametrize("slip", ["{rtae}", "{RATE}", "{ rate }", "{rate:abc}"])
def test_a_slip_in_a_file_is_refused_if_it_leaves_a_dimension_out(slip):
    found = placeholders()
    found.file(f"{{ribs}} {{max depth}} {{boundary}}\n{slip}".encode(), "t")
    with pytest.raises(ValueError, match=r"t, line 2: unknown .* did you mean \{rate\}"):
        list(found.check())
    found.argument("{rate}")
    assert ["left as it is" in warning for warning in found.check()] == [True]


def test_other_words_in_braces_are_named_while_a_dimension_is_left_out():
    found = placeholders()
    found.file(b"{ribs} {max depth} {speed}", "t")
    assert ["['rate']" in text and "{speed}" in text for text in found.check()] == [True]
    found.file(b"{speed:8.3f}", "t")
    with pytest.raises(ValueError, match=r"t, line 1: unknown placeholder \{speed:8.3f\}"):
        list(found.check())


@pytest.mark.parametrize(
    ("word", "warning"),
    [
        ("{rate:.2f}", "writes 0.001 as 0.00"),
        ("{ribs:3d}", "wider than 3"),
        ("{max depth:.0}", "alike"),
    ],
)
def test_a_format_that_loses_values_gets_a_warning(word, warning):
    found = placeholders()
    found.argument("{rate:.3e} {ribs:4d} {max depth}" + word)
    assert [warning in text for text in found.check()] == [True]


@pytest.mark.parametrize("marks", ["<< >>", "@ @", "% %", "${ }", "{{ }}", "[ ]", "\\( \\)"])
def test_other_delimiters_leave_braces_and_stray_marks_alone(marks):
    opening, closing = marks.split()
    found = Placeholders(Columns(SPACE, []), (opening, closing))
    stray = f"{{rate}} {{rate*2}} {opening} 5 {opening[0]}"
    text = f"{stray}{opening}rate:>6.2f{closing}{opening}ribs{closing}"
    assert found.file(text.encode(), "t").fill(VALUES).decode() == f"{stray}  0.1012"
    assert found.argument(f"{opening}ribs{closing},{{id}}").fill(VALUES) == "12,7"


def test_a_slip_is_named_in_the_users_delimiters():
    found = Placeholders(Columns(SPACE, []), ("<<", ">>"))
    found.file(b"<<ribs>> <<max depth>> <<rtae>>", "t")
    with pytest.raises(ValueError, match="unknown placeholder <<rtae>>: did you mean <<rate>>"):
        list(found.check())
