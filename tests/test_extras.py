"""The hint for a missing extra is a command that works."""

import re
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from vmo_asktell import _extras
from vmo_asktell._extras import OLDEST, require

ROOT = Path(__file__).parents[1]
SOURCE = "".join(path.read_text("utf-8") for path in (ROOT / "vmo_asktell").rglob("*.py"))
MODULES = set(re.findall(r'require\(f?"(\w+)[^"]*", "\w+"\)', SOURCE)) - {"vmo_asktell"}


def test_every_hint_names_a_package_that_an_extra_lists(monkeypatch):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    listed = {
        re.split("[<>=;]", requirement)[0].strip()
        for extra in project["optional-dependencies"].values()
        for requirement in extra
    }
    assert {"skopt", "distributed"} < MODULES
    for module in MODULES:
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(ImportError, match="pip install ") as caught:
            require(module, "any")
        assert str(caught.value).partition("pip install ")[2].strip('"') in listed


def test_the_oldest_versions_are_those_of_the_extras():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for extra, (module, version) in OLDEST.items():
        package = _extras._PACKAGES.get(module, module)
        assert f"{package}>={version}" in project["optional-dependencies"][extra]


@pytest.mark.parametrize(
    ("adapter", "version", "message"),
    [
        ("optuna", "3.6.1", "optuna 4.0 or later, and 3.6.1 is installed"),
        ("sklearn", "1.4.2", "scikit-learn 1.6 or later, and 1.4.2 is installed"),
        ("gest", "0.1", "gest-api 0.2 or later"),
    ],
)
def test_a_host_that_is_too_old_is_named_at_import(monkeypatch, adapter, version, message):
    monkeypatch.setattr(_extras, "_version", lambda package: version)
    monkeypatch.delitem(sys.modules, f"vmo_asktell.integrations.{adapter}", raising=False)
    with pytest.raises(ImportError, match=message):
        import_module(f"vmo_asktell.integrations.{adapter}")


@pytest.mark.parametrize("version", ["1.6", "1.6rc1", "1.10.0", "2.0.dev0+g1", None])
def test_versions_are_compared_as_numbers(monkeypatch, version):
    monkeypatch.setattr(_extras, "_version", lambda package: version)
    assert require("sklearn", "sklearn").__name__ == "sklearn"


def test_a_package_that_is_there_but_broken_is_not_called_missing(tmp_path, monkeypatch):
    (tmp_path / "broken_extra.py").write_text("import its_missing_dependency")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ImportError, match=r"It is installed, .*its_missing_dependency"):
        require("broken_extra", "any")
