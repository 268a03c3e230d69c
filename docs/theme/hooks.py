"""What the site adds to the Markdown: each command's help, and the files outside docs/.

A link such as `../examples/train_genco.py` works in the repository. For the site, that file
becomes a page under `files/`, and the link is pointed at it.
"""

import os
import re
from pathlib import Path

import click
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

from gridparley.cli import main

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
HELP = "<!-- The site adds each command's help here. -->"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each file outside docs/ that a page links to, and those that they link to."""
    unread = [DOCS / page.src_uri for page in files.documentation_pages()]
    while unread:
        source = unread.pop()
        for link in LINK.findall(source.read_text("utf-8")):
            target = (source.parent / link).resolve()
            if not _is_outside(target) or _address(target) in files.src_uris:
                continue
            content, unlisted = _content(target), InclusionLevel.NOT_IN_NAV
            files.append(
                File.generated(config, _address(target), content=content, inclusion=unlisted)
            )
            if target.suffix == ".md":
                unread.append(target)
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Point each link at its target's place in the site, and fill in the commands' help."""
    here = Path(page.file.src_uri)
    folder = ((ROOT if page.file.generated_by else DOCS) / here).parent

    def moved(link: re.Match[str]) -> str:
        target = (folder / link[0]).resolve()
        return os.path.relpath(_address(target), here.parent) if target.exists() else link[0]

    markdown = LINK.sub(moved, markdown)
    return markdown.replace(HELP, _help()) if HELP in markdown else markdown


def _help() -> str:
    root = click.Context(main, info_name="gridparley", terminal_width=80)
    sections = ["## Every option"]
    for name in sorted(main.list_commands(root)):
        context = click.Context(main.get_command(root, name), root, info_name=name)
        sections += [f"### `{name}`", f"```text\n{context.get_help()}\n```"]
    return "\n\n".join(sections)


def _is_outside(path: Path) -> bool:
    return path.exists() and not path.is_relative_to(DOCS)


def _address(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix()
    return {".md": name, ".ipynb": f"files/{name}"}.get(path.suffix, f"files/{name}.md")


def _content(path: Path) -> str:
    """Markdown and notebooks as they are. Any other file, or a folder's files, as listings."""
    if path.suffix in (".md", ".ipynb"):
        return path.read_text("utf-8")
    shown = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]
    listings = [
        f'````{file.suffix[1:] or "text"} title="{file.name}"\n{file.read_text("utf-8")}````'
        for file in shown
    ]
    unsearched = "---\nsearch:\n  exclude: true\n---"
    return "\n\n".join([unsearched, f"# {path.relative_to(ROOT)}", *listings])
