"""`deploy`, `server` and `container` on one machine."""

import json
import shutil
import stat

import pytest

from gridparley.deploy.limits import reserve_port
from gridparley.deploy.placement import account_name
from support.client import Client
from support.processes import GRIDPARLEY, Process, gridparley, listening, sets
from support.programs import require

SECRETS = ["agents.con1.reserve_price=401.2345", "agents.gen1.reserve_price=321.9876"]


@pytest.fixture
def deployed(tmp_path):
    with reserve_port() as port:
        arguments = "direct-procurement", *sets(*SECRETS), "--server", f"127.0.0.1:{port}"
        gridparley("deploy", *arguments, "--out", tmp_path / "d")
        yield tmp_path / "d", port


@pytest.fixture
def served(deployed):
    require("prosody")
    folder, port = deployed
    with Process(GRIDPARLEY, "server", folder / "server") as server:
        server.until(lambda: listening(port))
        yield folder
        server.popen.terminate()
        server.wait()


def edit(path, change):
    data = json.loads(path.read_text())
    change(data)
    path.write_text(json.dumps(data))


def test_a_bundle_holds_only_its_own_secrets_and_only_its_owner_reads_it(deployed):
    folder, _ = deployed
    text = {b.name: "".join(f.read_text() for f in b.iterdir()) for b in folder.iterdir()}
    accounts = json.loads((folder / "server/server.json").read_text())["accounts"]

    def holders(secret):
        return {name for name in text if secret in text[name]}

    assert text.keys() == {"server", "exchange", "consumers", "gencos"}
    assert holders("401.2345") == {"consumers"}
    assert holders("321.9876") == {"gencos"}
    assert holders("PRIVATE KEY") == {"server"}
    assert holders(accounts["con1"]) == {"server", "consumers"}
    assert all(len(holders(password)) == 2 for password in accounts.values())
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in folder.rglob("*"))


def test_names_that_differ_get_accounts_that_differ():
    names = ["a", "A", "á", "a ", "甲", "乙", "a.container", "a@b"]
    assert len({account_name(name).lower() for name in names}) == len(names)


def test_bad_bundles_are_named(deployed):
    folder, _ = deployed
    assert "not a container's bundle" in gridparley("container", folder / "server", status=2)
    assert "not a server's bundle" in gridparley("server", folder / "gencos", status=2)
    edit(folder / "gencos/plan.json", lambda plan: plan.update(format=2))
    assert "has format 2" in gridparley("container", folder / "gencos", status=2)


def test_deploy_over_an_old_folder_says_what_to_do(deployed):
    folder, port = deployed
    again = "deploy", "microgrid", "--server", f"127.0.0.1:{port}", "--out", folder
    plan = (folder / "exchange/plan.json").read_text()
    assert f"remove it (rm -r {folder}) and deploy again" in gridparley(*again, status=2)
    (folder / "gencos/journal.sqlite").touch()
    assert "To finish that run, start them again" in gridparley(*again, status=2)
    assert (folder / "exchange/plan.json").read_text() == plan


def test_registration_is_closed(served):
    settings = json.loads((served / "server/server.json").read_text())
    login = settings["port"], (served / "gencos/ca.pem").read_text()
    with Client("gen1@localhost", settings["accounts"]["gen1"], *login) as client:
        assert not [feature for feature in client.features if "register" in feature.tag]
    with pytest.raises(PermissionError):
        Client("stranger@localhost", "guess", *login)
    assert "cannot listen" in gridparley("server", served / "server", status=1)


def test_a_container_refuses_a_wrong_ca_password_or_scenario(served, tmp_path):
    gridparley("deploy", "microgrid", "--server", "127.0.0.1:1", "--out", tmp_path / "other")
    shutil.copy(tmp_path / "other/exchange/ca.pem", served / "consumers")
    assert "is not trusted" in gridparley("container", served / "consumers", status=1)

    shutil.copy(served / "gencos/ca.pem", served / "consumers")
    edit(served / "consumers/credentials.json", lambda c: c["passwords"].update(con3="wrong"))
    assert "password of con3@localhost" in gridparley("container", served / "consumers", status=1)

    edit(served / "gencos/scenario.json", lambda scenario: scenario["setup"].update(seed=2))
    with Process(GRIDPARLEY, "container", served / "exchange", "--out", tmp_path / "run") as hub:
        assert "a different scenario" in gridparley("container", served / "gencos", status=1)
        hub.says("waiting for the containers consumers, gencos")
