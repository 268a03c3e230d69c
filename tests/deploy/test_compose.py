"""The Compose file, as far as it can be tested with no Docker engine."""

import contextlib
import shutil
import subprocess
from pathlib import Path

import yaml

from support.hosts import Network
from support.processes import GRIDPARLEY, ROOT, Process, local_digest
from support.programs import require


def test_it_is_valid_and_its_commands_run_the_market(tmp_path):
    require("prosody")
    (tmp_path / "deploy").mkdir()
    file = shutil.copy(ROOT / "deploy/compose.yaml", tmp_path / "deploy")
    check = [require("docker-compose"), "-f", file, "--profile", "setup", "config", "--quiet"]
    subprocess.run(check, check=True)
    services = yaml.safe_load(Path(file).read_text())["services"]

    with Network(len(services)) as network, contextlib.ExitStack() as stack:

        def start(name):
            """In a namespace of its own, in a folder that holds only its volumes."""
            work = tmp_path / f"service-{name}"
            work.mkdir()
            for source, target, *_ in (volume.split(":") for volume in services[name]["volumes"]):
                (tmp_path / source).mkdir(parents=True, exist_ok=True)
                (work / Path(target).relative_to("/work")).symlink_to(tmp_path / source)
            server = network.address(list(services).index("server"))
            command = [word.replace("server:", f"{server}:") for word in services[name]["command"]]
            there = network.on(list(services).index(name))
            return stack.enter_context(Process(*there, GRIDPARLEY, *command, cwd=work))

        start("deploy").wait()
        running = {name: start(name) for name in services if name != "deploy"}
        assert local_digest("direct-procurement") in running["exchange"].wait().out
        running["server"].popen.terminate()
        for process in running.values():
            process.wait()
    assert (tmp_path / "work/runs/run/result.json").exists()
