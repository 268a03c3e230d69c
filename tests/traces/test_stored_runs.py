"""What a release stored opens in every later one. Never remake these samples: add new ones.

`release-0.1.0` was made by commit 3a9f70e, and `runs-1` by an earlier one. Both are of format 1.
`runs-2` is of format 2: its journals and its trace have shared contents. The journals of `runs-3`
are of format 3, and so compressed.
"""

import contextlib
import json
import re
import tarfile

import pytest

import gridparley as gp
from gridparley.deploy.certificates import issue
from gridparley.views.inspector.report import write_report
from support.processes import GRIDPARLEY, ROOT, Process, gridparley, local_digest
from support.programs import require

RELEASE, EARLIER, SHARING, COMPRESSED = "release-0.1.0", "runs-1", "runs-2", "runs-3"
# These verify as they were, but are run differently now.
MENDED = {
    (RELEASE, "runs/pool-curtailed"),  # it shed load that a redispatch serves
    (RELEASE, "runs/continuous-capped"),  # its cuts ignored volume_tick
}


def runs_in(sample):
    with tarfile.open(ROOT / f"tests/fixtures/{sample}.tar.xz") as archive:
        results = [name for name in archive.getnames() if name.endswith("/result.json")]
    return [(sample, name.removesuffix("/result.json")) for name in results]


def unpack(sample, folder):
    with tarfile.open(ROOT / f"tests/fixtures/{sample}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def certify(bundles):
    """The samples hold no private key."""
    ca, certificate, key = issue("localhost", "test")
    (bundles / "server/certificate.pem").write_text(certificate)
    (bundles / "server/key.pem").write_text(key)
    for plan in bundles.glob("*/plan.json"):
        plan.with_name("ca.pem").write_text(ca)


def lower_port(bundles):
    """Out of the range from which the runs of other tests draw theirs."""
    for file in bundles.glob("*/*.json"):
        text = file.read_text("utf-8")
        file.write_text(re.sub(r'("port": *)2(?=\d{4}\b)', r"\g<1>1", text), "utf-8")


@pytest.mark.parametrize(("sample", "name"), runs_in(RELEASE) + runs_in(EARLIER) + runs_in(SHARING))
def test_a_finished_run_opens_verifies_and_gives_its_digest_again(tmp_path, sample, name):
    run = gp.open_run(unpack(sample, tmp_path) / name)
    assert run.trades
    assert len(run.messages()) == run.result["timing"]["messages"]
    assert run.verify() is None
    assert write_report(run.path).exists()
    if run.status == "complete":
        same = local_digest(run.path / "scenario.toml") == run.digest
        assert same != ((sample, name) in MENDED)


@pytest.mark.parametrize(
    ("sample", "name"),
    [
        (RELEASE, "interrupted/own"),
        (RELEASE, "interrupted/iso"),
        (EARLIER, "interrupted"),
        (SHARING, "interrupted"),
        (COMPRESSED, "interrupted"),
    ],
)
def test_an_interrupted_run_resumes(tmp_path, sample, name):
    run = unpack(sample, tmp_path) / name
    certify(run / "containers")
    lower_port(run / "containers")
    assert "did not finish" in gridparley("trace", run, "--limit", "1")
    assert local_digest(run / "scenario.toml") in gridparley("resume", run)
    assert gp.open_run(run).verify() is None


def test_bundles_run(tmp_path):
    require("prosody")
    bundles = unpack(RELEASE, tmp_path) / "bundles"
    certify(bundles)
    lower_port(bundles)
    with contextlib.ExitStack() as stack:
        _, exchange, microgrids = (
            stack.enter_context(Process(GRIDPARLEY, *command, cwd=bundles))
            for command in (
                ("server", "server"),
                ("container", "exchange", "--out", tmp_path / "run"),
                ("container", "microgrids"),
            )
        )
        assert local_digest("microgrid") in exchange.wait().out
        microgrids.wait()
    assert gp.open_run(tmp_path / "run").verify() is None


def test_a_sweep_opens_and_goes_on_where_it_stopped(tmp_path):
    folder = unpack(RELEASE, tmp_path) / "sweep"
    stored = gp.open_sweep(folder).runs
    lines = (folder / "runs.jsonl").read_text().splitlines(keepends=True)
    (folder / "runs.jsonl").write_text("".join(lines[:2]))
    settings = {"market.rounds": 10, "agents.*.strategy": "roth-erev"}
    vary = {"market.pricing": ["uniform", "pay-as-bid"]}
    resumed = gp.sweep("chongqing", settings, vary=vary, seeds=2, out=folder, workers=1).runs
    assert [{key: row[key] for key in stored[0]} for row in resumed] == stored
    assert (folder / "runs.jsonl").read_text().startswith("".join(lines[:2]))


def test_every_example_keeps_its_digest(tmp_path):
    stored = json.loads((unpack(RELEASE, tmp_path) / "digests.json").read_text())
    assert len(stored) == 14
    assert {name: local_digest(name) for name in stored} == stored
