"""The hint for a missing extra is a command that works."""

import re
import sys
import tomllib
from pathlib import Path

import pytest

from vmo_asktell._extras import require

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
