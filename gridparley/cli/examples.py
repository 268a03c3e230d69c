"""`gridparley examples`: list the bundled scenarios, or copy one out."""

import shlex
import shutil
import tomllib
from pathlib import Path

import click

from gridparley.base.errors import InputError, suggest
from gridparley.protocols.catalogue import CALENDAR
from gridparley.scenarios.loading import EXAMPLES, example_names, load_scenario
from gridparley.views.terminal import print_table


@click.command("examples")
@click.argument("name", required=False)
@click.option("--to", metavar="DIR", type=click.Path(path_type=Path), help="Copy NAME there.")
def command(name: str | None, to: Path | None) -> None:
    """List the examples. With NAME, print that one, or copy it and its tables out to edit."""
    if name is None and to:
        raise InputError("--to: name the example to copy, as in: examples microgrid --to DIR")
    if name is None:
        print_table(("example", "market", "what it is"), map(_describe, example_names()))
    elif name not in example_names():
        raise InputError(f"{name}: no such example; {suggest(name, example_names())}")
    elif to is None:
        click.echo((EXAMPLES / f"{name}.toml").read_text("utf-8"), nl=False)
    else:
        _copy(name, to)


def _describe(name: str) -> tuple[str, str, str]:
    text = (EXAMPLES / f"{name}.toml").read_text("utf-8")
    kind = tomllib.loads(text).get("market", {}).get("kind", CALENDAR)
    return name, kind, text.partition("\n")[0].lstrip("# ")


def _copy(name: str, to: Path) -> None:
    sources = load_scenario(EXAMPLES / f"{name}.toml").sources
    copies = {source: to / source.relative_to(EXAMPLES) for source in sources}
    try:
        for source, copy in copies.items():
            if copy.exists() and copy.read_bytes() != source.read_bytes():
                raise InputError(f"{copy}: already exists and differs; give --to another folder")
        for source, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
            click.echo(f"Wrote {copy}")
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    click.echo(f"Run it with: gridparley run {shlex.quote(str(to / f'{name}.toml'))}")
