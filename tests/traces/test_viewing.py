"""Reading a run from where it lies: a container's folder, or a mount that cannot be written."""

import json
import os
import shutil
import subprocess
import sys
import tarfile

import pytest

import gridparley as gp
from gridparley.traces import mounts
from gridparley.views.inspector.report import write_report
from support.processes import GRIDPARLEY, ROOT, Process, gridparley
from support.programs import require, unavailable


@pytest.fixture
def run(tmp_path):
    """A run over XMPP that was interrupted."""
    with tarfile.open(ROOT / "tests/fixtures/release-0.1.0.tar.xz") as archive:
        archive.extractall(tmp_path / "samples", filter="data")
    return tmp_path / "samples/interrupted/own"


def keys(output):
    rows = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    return {(m["sender"], m["receiver"], m["seq"]): m["state"] for m in rows}


def test_a_containers_folder_shows_its_own_side(run, tmp_path):
    whole = keys(gridparley("trace", run, "--format", "jsonl"))
    seen = {}
    for journal in run.glob("containers/*/journal.sqlite"):
        alone = shutil.copytree(journal.parent, tmp_path / f"copy of {journal.parent.name}")
        output = gridparley("trace", alone, "--format", "jsonl")
        assert "one container's folder" in output
        assert set(keys(output).values()) == {"sent", "delivered"}
        assert write_report(alone, tmp_path / "report.html").exists()  # the inspector's pages
        seen |= keys(output)
    assert seen.keys() == whole.keys()


def test_a_folder_with_nothing_to_show_says_what_would(run, tmp_path):
    bundles = tmp_path / "samples/bundles"
    assert "give the run that the exchange wrote" in gridparley("trace", bundles, status=2)
    assert "has not run here" in gridparley("inspect", bundles / "exchange", status=2)
    (bundles / "exchange/run-folder").write_text(f"{run}\n")
    assert "did not finish" in gridparley("trace", bundles / "exchange", "--limit", "1")


@pytest.mark.parametrize("left", ["nothing", "the log", "the log and its index"])
def test_an_unfinished_run_opens_on_a_read_only_mount(run, left):
    unshare = [require("unshare"), "--mount"]
    if os.geteuid() or subprocess.run([*unshare, "true"], check=False).returncode:
        unavailable("a mount namespace needs root")
    if left != "nothing":  # as after a kill: the last commit is only in the log
        script = (
            "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]); db.execute('PRAGMA "
            "journal_mode = WAL'); db.execute('INSERT INTO meta VALUES (1, 1)'); db.commit(); "
            "os._exit(0)"
        )
        for journal in run.glob("containers/*/journal.sqlite"):
            subprocess.run([sys.executable, "-c", script, journal], check=True)
    expected = keys(
        gridparley("trace", shutil.copytree(run, run.with_name("copy")), "--format", "jsonl")
    )
    for index in run.glob("containers/*/*-shm") if left == "the log" else ():
        index.unlink()
    mount = 'mount --bind -o ro "$0" "$0" && exec "$@"'
    command = "sh", "-c", mount, run, GRIDPARLEY, "trace", run, "--format", "jsonl"
    with Process(*unshare, *command) as reader:
        assert keys(reader.wait().out) == expected != {}


def test_a_journal_on_the_network_is_warned_of(tmp_path, monkeypatch, caplog):
    (tmp_path / "mounts").write_text(
        f"/dev/sda1 / ext4 rw 0 0\nfiler:/home {tmp_path}/my\\040home nfs4 rw 0 0\n"
        f"tmpfs {tmp_path}/my\\040home/scratch tmpfs rw 0 0\n"
    )
    monkeypatch.setattr(mounts, "MOUNTS", tmp_path / "mounts")
    (tmp_path / "link").symlink_to(tmp_path / "my home")
    for folder in ("my home/scratch", "my home 2", "link"):
        assert not caplog.text
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        gp.run("microgrid", engine="local", out=tmp_path / folder / "run")
    assert f"{tmp_path}/my home, a network file system (nfs4)" in caplog.text
