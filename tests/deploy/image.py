"""The built image. `make image-check` builds it and runs these; the usual tests leave them out."""

import contextlib
import json
import os
import resource
import shutil
import subprocess

import pytest
import yaml

from support.hosts import Network
from support.processes import ROOT, Process, local_digest

IMAGE = os.environ["IMAGE"]
FILES = resource.getrlimit(resource.RLIMIT_NOFILE)[1]


def buildah(*arguments):
    return subprocess.check_output(["buildah", *arguments], text=True).strip()


@pytest.fixture(scope="module")
def settings():
    return json.loads(buildah("inspect", "--type", "image", IMAGE))["OCIv1"]["config"]


@pytest.fixture(scope="module")
def container():
    name = buildah("from", "--pull-never", "--ulimit", f"nofile={FILES}:{FILES}", IMAGE)
    yield name
    buildah("rm", name)


def test_the_entry_point_runs_the_demo_as_a_user_who_is_not_root(container, settings):
    assert buildah("run", container, "--", "id", "-u") == "1000"
    start = "run", container, "--", *settings["Entrypoint"]
    for server in ("embedded", "prosody"):
        output = buildah(*start, "run", "direct-procurement", "--server", server, "--out", server)
        assert local_digest("direct-procurement") in output
        buildah(*start, "verify", server)


@pytest.mark.parametrize("owner", [None, "1234:1234"])
def test_the_compose_services_run_the_market_on_their_volumes(container, settings, tmp_path, owner):
    (tmp_path / "deploy").mkdir()
    file = shutil.copy(ROOT / "deploy/compose.yaml", tmp_path / "deploy")
    resolved = subprocess.check_output(
        ["docker-compose", "-f", file, "--profile", "setup", "config"],
        env=os.environ | ({"GRIDPARLEY_USER": owner} if owner else {}),
        text=True,
    )
    services = yaml.safe_load(resolved.replace("$$", "$"))["services"]
    names = list(services)

    with Network(len(names)) as network, contextlib.ExitStack() as stack:

        def start(name):
            service = services[name]
            options = ["--user", service["user"], "--network", "host"]  # of its own namespace
            for volume in service["volumes"]:
                (tmp_path / volume.partition(":")[0]).mkdir(parents=True, exist_ok=True)  # as root
                options += ["--volume", volume]
            for key, value in service.get("environment", {}).items():
                options += ["--env", f"{key}={value}"]
            server = f"{network.address(names.index('server'))}:"
            command = [word.replace("server:", server) for word in service["command"]]
            entry = service.get("entrypoint", settings["Entrypoint"])
            there = network.on(names.index(name))
            return stack.enter_context(
                Process(*there, "buildah", "run", *options, container, "--", *entry, *command)
            )

        start("deploy").wait()
        running = {name: start(name) for name in names if name != "deploy"}
        assert local_digest("direct-procurement") in running["exchange"].wait().out
        running["consumers"].wait()
        running["gencos"].wait()
    result = tmp_path / "deploy/work/runs/run/result.json"
    assert result.stat().st_uid == (1234 if owner else 1000)
