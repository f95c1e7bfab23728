"""A program written against a release keeps working: its names, arguments and flags are all there.

To record a release, run this file with it: python tests/released/test_interface.py
"""

import inspect
import io
import json
import re
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import vmo_asktell

PACKAGES = ["", ".core", ".space", ".minimize", ".plots", ".cli", ".benchmarks"]
COMMANDS = ["vmo_asktell.cli.main", "vmo_asktell.benchmarks.__main__.main"]
RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=list(RELEASES))


def parameters(function):
    """Each parameter's name, kind and default, or None for what is not called."""
    if not (
        inspect.isfunction(function) or inspect.ismethod(function) or inspect.isclass(function)
    ):
        return None
    if inspect.isclass(function) and issubclass(function, int):  # an enumeration
        return None
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def help_text(command, *words):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        resolve_name(command)([*words, "--help"])
    return text.getvalue()


def flags(command, subcommand):
    listed = re.findall(r"^  (-.*?)(?:  |$)", help_text(command, subcommand), re.M)
    return sorted(re.findall(r"(?<![\w-])--?[a-z][\w-]*", " ".join(listed)))


def public_names():
    names = ["vmo_asktell.skopt_adapter.to_skopt", "vmo_asktell.skopt_adapter.adapt_callback"]
    for package in (import_module(f"vmo_asktell{path}") for path in PACKAGES):
        for name in package.__all__:
            value, path = getattr(package, name), f"{package.__name__}.{name}"
            names.append(path)
            if package is vmo_asktell and not inspect.ismodule(value):
                names.append(f"{value.__module__}.{name}")  # as an editor would import it
                members = dir(value) if inspect.isclass(value) else []
                names += [f"{path}.{member}" for member in members if not member.startswith("_")]
    names += [
        f"vmo_asktell.core.Operator.{operator.name}" for operator in vmo_asktell.core.Operator
    ]
    return sorted(set(names))


@each_release
def test_every_name_takes_the_calls_that_it_took(release):
    for path, old in release["names"].items():
        new = parameters(resolve_name(path))
        if old is None:
            continue
        positional = [parameter for parameter in old if "POSITIONAL" in parameter[1]]
        assert [p[:2] for p in new[: len(positional)]] == [p[:2] for p in positional], path
        defaults = {name: default for name, kind, default in new if not kind.startswith("VAR")}
        for name, kind, default in old:
            if not kind.startswith("VAR"):
                now = defaults.pop(name)  # a default may become None, for "work it out"
                assert default is None or now in (default, "None"), (path, name)
        assert None not in defaults.values(), f"{path} has a new argument without a default"


@each_release
def test_every_subcommand_takes_the_flags_that_it_took(release):
    for command, subcommands in release["commands"].items():
        for subcommand, old in subcommands.items():
            assert set(old) <= set(flags(command, subcommand)), (command, subcommand)


if __name__ == "__main__":
    record = {
        "names": {path: parameters(resolve_name(path)) for path in public_names()},
        "commands": {
            command: {
                word: flags(command, word)
                for word in re.findall(r"^    ([a-z][\w-]*)(?:  |$)", help_text(command), re.M)
            }
            for command in COMMANDS
        },
    }
    Path(__file__).with_name(f"{vmo_asktell.__version__}.json").write_text(
        json.dumps(record) + "\n"
    )
