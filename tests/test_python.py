"""The public functions, as ``help`` and a notebook show them."""

import inspect
from pathlib import Path

import polars as pl
import pytest
from helpers import RULE, cli_refusal, figures

import census_rla
from census_rla.options import COMMANDS, flags_of


@pytest.mark.parametrize("command", COMMANDS)
def test_every_keyword_is_in_the_signature_and_described(command):
    group, _, name = command.rpartition(" ")
    function = getattr(census_rla.elections if group else census_rla, name)
    parameters = inspect.signature(function).parameters
    keywords = [name for name, one in parameters.items() if one.kind == one.KEYWORD_ONLY]
    assert keywords == list(flags_of(COMMANDS[command]))
    assert all(f"\n{name} : " in function.__doc__ for name in parameters)
    assert " --" not in function.__doc__


def test_flat_tables_go_to_csv_and_pandas(census, pes):
    report = census_rla.report(census=census, pes=pes, **RULE)
    problems = census_rla.check(census=pl.concat([census, census.head(2)]))
    for result in (report, problems):
        for table in result.to_tables().values():
            assert pl.read_csv(table.write_csv().encode()).shape == table.to_pandas().shape
            assert not any(kind.is_nested() for kind in table.dtypes)
    nested = report.districts["coverage"].struct.field("undercount")
    assert report.to_tables()["districts"]["coverage_undercount"].to_list() == nested.to_list()


def test_the_cyprus_example_is_the_bare_command_and_replaces_nothing(cli):
    written = census_rla.example("cyprus", out="here")
    assert set(map(Path, written.files)) == set(Path("here").iterdir())
    assert figures(census_rla.report(config="here/audit.toml")) == figures(census_rla.report())
    assert "](../" not in Path("here/README.md").read_text(encoding="utf-8")
    Path("here/audit.toml").write_text("mine")
    cli_refusal(cli, "example-exists", "example", "cyprus", "--out", "here")
    assert Path("here/audit.toml").read_text() == "mine"
    assert "cyprus" in cli_refusal(cli, "choice-not-known", "example", "cypros")["known"]
