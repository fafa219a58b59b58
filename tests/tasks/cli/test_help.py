import shlex

import click
import pytest
from click.testing import CliRunner

from meshlod_tasks.cli import build, main
from meshlod_tasks.cli.help import COMMON_JOBS


def shown(*words):
    result = CliRunner().invoke(main, words, prog_name="meshlod", terminal_width=100)
    assert result.exit_code == 0
    return result.output


@pytest.mark.parametrize("words", [["--help"], ["build", "-h"], ["build", "--help"]])
def test_the_first_screen_serves_the_three_jobs(words):
    first_screen = "\n".join(shown(*words).splitlines()[:40])
    assert all(job.title in first_screen for job in COMMON_JOBS)
    assert all(flag in first_screen for flag in ("--mapping", "--parents", "--masks", "--unit"))


def test_the_long_help_lists_each_flag_and_the_short_one_points_to_it():
    starts = [line.replace(",", " ").split()[:2] for line in shown("build", "--help").splitlines()]
    for param in build.command.params[1:]:
        assert sum(words[:1] == param.opts[:1] for words in starts) >= 1, param.opts
    assert "--shard-bits" not in shown("build", "-h")
    assert "meshlod build --help" in shown("build", "-h")


def test_the_examples_are_valid_commands():
    for example in (line for job in COMMON_JOBS for line in job.example.splitlines()):
        assert build.command.make_context("build", shlex.split(example)[2:]).params["output"]


def test_a_value_may_begin_with_a_minus_but_not_be_left_out():
    words = ["--offset", "-5,0,0", "--background=-1", "--threshold", "-300", "--prune"]
    given = build.command.make_context("build", words).params
    assert [given[key] for key in ("offset", "background", "threshold", "prune")] == [
        "-5,0,0",
        "-1",
        "-300",
        True,
    ]
    with pytest.raises(click.UsageError, match="requires an argument"):
        build.command.make_context("build", ["--output"])
