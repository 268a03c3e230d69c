"""The package as a newcomer's tools see it. `make lint` holds the layers."""

import ast
import doctest
import inspect
import re
import tomllib
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.metadata import version

import grimp
import pytest

import gridparley as gp
from gridparley import authoring, client, strategies
from gridparley.api import books, runs, scenarios, sweeps
from gridparley.markets import numbers
from gridparley.protocols.catalogue import BUILT_IN
from support.processes import ROOT

SOURCES = [p for top in ("agents", "deploy", "protocols") for p in (ROOT / top).rglob("*.py")]
SOURCES += [p for p in (ROOT / "gridparley").rglob("*.py") if p.resolve() == p]
FOLDERS = {module.rpartition(".")[2] for module in BUILT_IN.values()}


def test_the_version_is_the_installed_one():
    assert gp.__version__ == version("gridparley")


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("gridparley", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError, with the circle
    assert "gridparley.agents.container" in order


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for path in SOURCES:
        for name in re.findall(r"^class ([A-Z]\w*)", path.read_text("utf-8"), re.MULTILINE):
            homes[name].append(str(path.relative_to(ROOT)))
    del homes["Offer"]  # a seller's offer in both markets, and so named in their published schemas
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_only_the_catalogue_names_a_market():
    # These are also rules of `clear`, and a microgrid is also a role.
    kinds = BUILT_IN.keys() - {"continuous", "spot", "microgrid"}
    named = [
        (path.name, node.value)
        for path in SOURCES
        if not {*FOLDERS, "papers", "catalogue.py", "reproduce.py"}
        & set(path.parts[len(ROOT.parts) :])
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and node.value in kinds
    ]
    assert named == []


def test_the_import_contracts_cover_every_market():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    protected, forbidden = (c for c in contracts["contracts"] if "built-in market" in c["name"])
    assert set(BUILT_IN.values()) == set(forbidden["source_modules"])
    assert set(protected["protected_modules"]) == {
        f"gridparley.{layer}.{folder}" for layer in ("markets", "protocols") for folder in FOLDERS
    }


@pytest.mark.parametrize("module", [gp, strategies, authoring, client])
def test_everything_public_has_a_docstring(module):
    public = {name: getattr(module, name) for name in module.__all__}
    own = {n: t for n, t in public.items() if inspect.isclass(t) or inspect.isfunction(t)}
    for name, thing in list(own.items()):
        for base in getattr(thing, "__mro__", ()):
            if base.__module__.startswith("gridparley"):
                own |= {
                    f"{name}.{key}": member
                    for key, member in vars(base).items()
                    if key[0] != "_" and (inspect.isfunction(member) or type(member) is property)
                }
    own = {n: t for n, t in own.items() if getattr(t, "__name__", "") != "<lambda>"}  # a default
    # A NamedTuple with no docstring gets its signature as one.
    assert [n for n, t in own.items() if (t.__doc__ or f"{n}(").startswith(f"{n}(")] == []


@pytest.mark.parametrize("module", [books, runs, scenarios, sweeps, numbers])
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(module)
    assert (failed, attempted > 0) == (0, True)
