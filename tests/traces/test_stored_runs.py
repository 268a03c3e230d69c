"""Runs stored by a release open in every later one. Never remake these samples: add new ones."""

import tarfile

import pytest

import gridparley as gp
from gridparley.deploy.certificates import issue
from gridparley.inspector.report import write_report
from gridparley.protocols.design import BUILT_IN
from support.processes import ROOT, gridparley, local_digest


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/runs-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path


@pytest.mark.parametrize("market", BUILT_IN)
def test_a_finished_run_of_format_1(stored, market):
    run = gp.open_run(stored / market)
    assert run.trades
    assert len(run.messages()) == run.result["timing"]["messages"]
    assert run.verify() is None
    assert write_report(run.path).exists()
    assert local_digest(run.path / "scenario.toml") == run.digest


def test_the_bundles_and_journals_of_format_1(stored):
    run = stored / "interrupted"
    ca, certificate, key = issue("localhost", "test")  # the sample holds no private key
    (run / "containers/server/certificate.pem").write_text(certificate)
    (run / "containers/server/key.pem").write_text(key)
    for path in run.glob("containers/*/ca.pem"):
        path.write_text(ca)
    assert "did not finish" in gridparley("trace", run, "--limit", "1")
    assert local_digest(run / "scenario.toml") in gridparley("resume", run)
    assert gp.open_run(run).verify() is None
