import pytest

from vmo_asktell.benchmarks.__main__ import main


@pytest.fixture
def run(tmp_path, capsys):
    """Run a study, and give its tables as lists of rows by column name."""

    def run(command, *more):
        assert main([*command.split(), *more, "--out", str(tmp_path), "--jobs", "1"]) == 0
        tables = []
        for block in capsys.readouterr().out.split("\n\n"):
            if block.startswith("|"):
                header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
                tables.append([dict(zip(header, row, strict=True)) for row in rows])
        return tables

    return run
