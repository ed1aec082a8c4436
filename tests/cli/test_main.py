from importlib import metadata

import pytest

from unilocpro.cli.main import main


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"unilocpro {metadata.version('unilocpro')}\n"


def test_the_built_in_definitions_are_listed_with_their_purpose(capsys):
    assert main(["list"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert {("run", "street-canyon"), ("tune", "paper-parameters")} <= {tuple(words[:2]) for words in lines}
    assert all(words[-1].endswith(".") for words in lines)
