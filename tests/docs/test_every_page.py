"""What holds of every page, also where its commands need other hosts or much time."""

import ast
import re
import shlex
import tomllib
from itertools import takewhile
from pathlib import Path

import click
import pytest
import yaml

import gridparley as gp
from gridparley.cli import COMMANDS, main
from gridparley.scenarios.overrides import parse_settings
from support import manual

ROOT = manual.DOCS.parent
EXAMPLES = {path.stem for path in (ROOT / "gridparley/scenarios/examples").glob("*.toml")}


def commands(block):
    """The arguments of each call of gridparley in a block of shell."""
    for line in block.text.replace("\\\n", "").splitlines():
        if call := re.match(r"(?:\S*/)?gridparley (.*)", line):
            words = shlex.shlex(call[1], posix=True, punctuation_chars="|&>;")
            words.whitespace_split = True
            yield list(takewhile(lambda word: word[0] not in "|&>;", words))


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_its_snippets_parse_and_its_commands_are_accepted(page):
    root = click.Context(main)
    for block in manual.blocks(page):
        if block.language == "python":
            ast.parse(block.text)
        elif block.language == "toml":
            tomllib.loads(block.text)
        elif block.language == "sh":
            for name, *arguments in commands(block):
                given = main.get_command(root, name).make_context(name, arguments, root).params
                if given.get("scenario") in EXAMPLES:
                    gp.load(given["scenario"], parse_settings(given["settings"]))


def test_a_page_that_shows_a_session_has_a_test_that_follows_it():
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.glob("*.py"))
    for page in manual.DOCS.glob("*.md"):
        shows = any(block.language == "console" for block in manual.blocks(page))
        if shows and page.name != "inspector.md":  # whose commands serve until Ctrl-C
            assert f'"{page.name}"' in tests


def test_the_page_on_commands_lists_them_all(tmp_path):
    page = (manual.DOCS / "commands.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| `(\w+)", page, re.MULTILINE)) == sorted(COMMANDS)
    assert manual.follow("commands.md", tmp_path) == 1


def test_the_page_on_runs_lists_every_option():
    page = (manual.DOCS / "runs.md").read_text("utf-8")
    run = main.get_command(click.Context(main), "run")
    flags = [option.opts[0] for option in run.params if isinstance(option, click.Option)]
    assert [flag for flag in flags if f"`{flag}" not in page] == []


def test_the_citation_is_of_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == gp.__version__
