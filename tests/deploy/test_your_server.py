"""`--server HOST:PORT`, against a real ejabberd."""

import json
import os
import re
from pathlib import Path

import pytest

from gridparley.deploy.certificates import issue
from gridparley.deploy.limits import reserve_port
from support.processes import Process, Run, gridparley, listening, local_digest, run_to_end
from support.programs import require

ACCOUNTS = {f"lab{number}": f"secret {number}" for number in range(12)}
CONFIG = """
hosts: [lab.test, localhost]
loglevel: warning
certfiles: ["{folder}/server.pem"]
acme: {{auto: false}}
registration_timeout: infinity
listen:
  - {{port: {port}, ip: "127.0.0.1", module: ejabberd_c2s, starttls_required: true,
     max_stanza_size: 262144}}
s2s_access: none
modules: {{mod_offline: {{}}, mod_ping: {{}}, mod_roster: {{}}}}
append_host_config:
  localhost:
    modules: {{mod_register: {{}}}}
"""


@pytest.fixture(scope="module")
def ejabberd(tmp_path_factory):
    """Started with plain `erl`, which unlike ejabberdctl opens no port but the one asked for."""
    script = Path(require("ejabberdctl")).read_text()
    folder = tmp_path_factory.mktemp("ejabberd")
    ca, certificate, key = issue("lab.test", "test")
    (folder / "ca.pem").write_text(ca)
    (folder / "server.pem").write_text(key + certificate + "".join(issue("localhost", "trial")[1:]))
    sign_up = ", ".join(
        f'ok = ejabberd_auth:try_register(<<"{user}">>, <<"lab.test">>, <<"{password}">>)'
        for user, password in ACCOUNTS.items()
    )
    environment = os.environ | {
        "ERL_LIBS": re.search(r"ERL_LIBS=[\"']?([^\"'\s]+)", script)[1],
        "EJABBERD_CONFIG_PATH": str(folder / "ejabberd.yml"),
        "EJABBERD_LOG_PATH": str(folder / "ejabberd.log"),
    }
    with reserve_port() as port:
        (folder / "ejabberd.yml").write_text(CONFIG.format(folder=folder, port=port))
        command = [require("erl"), "-noinput", "+sbwt", "none", "-mnesia", "dir", f'"{folder}/db"']
        command += ["-s", "ejabberd", "-eval", f'{sign_up}, io:format("accounts made~n")']
        with Process(*command, env=environment, cwd=folder) as server:
            server.until(lambda: "accounts made" in server.out and listening(port), "ejabberd")
            yield f"127.0.0.1:{port}", folder / "ca.pem"


def on(ejabberd, folder, accounts=ACCOUNTS, ca=None):
    lines = "".join(f"{user} = {json.dumps(password)}\n" for user, password in accounts.items())
    file = folder / "accounts.toml"
    file.write_text(f'domain = "lab.test"\nca = "{ca or ejabberd[1]}"\n[accounts]\n{lines}')
    return "--server", ejabberd[0], "--accounts", file, "--containers", "2"


def test_several_runs_share_a_server_and_its_accounts(ejabberd, tmp_path):
    options = on(ejabberd, tmp_path)
    with (
        Run(tmp_path / "a", "microgrid", *options) as a,
        Run(tmp_path / "b", "microgrid-fast", *options) as b,
        Run(tmp_path / "c", "yunnan", *options, "--link", "shared") as c,
    ):
        assert a.result()["digest"] == local_digest("microgrid")
        assert b.result()["digest"] == local_digest("microgrid-fast")
        assert c.result()["digest"] == local_digest("yunnan")
    assert not any(b"secret" in f.read_bytes() for f in (tmp_path / "a").rglob("*") if f.is_file())


def test_with_no_accounts_agents_register_themselves(ejabberd, tmp_path):
    result = run_to_end(tmp_path / "run", "microgrid", "--server", ejabberd[0], "--containers", "2")
    assert result["digest"] == local_digest("microgrid")


def test_too_few_accounts_are_counted(ejabberd, tmp_path):
    output = gridparley(
        "run", "direct-procurement", *on(ejabberd, tmp_path), status=2, cwd=tmp_path
    )
    assert "lists 12, and this run needs 19" in output


def test_a_wrong_password_is_named(ejabberd, tmp_path):
    options = on(ejabberd, tmp_path, ACCOUNTS | {"lab7": "wrong"})
    result = run_to_end(tmp_path / "run", "microgrid", *options, status=1)
    assert "refused the password of lab7@lab.test" in result["error"]


def test_a_wrong_ca_is_named(ejabberd, tmp_path):
    (tmp_path / "other.pem").write_text(issue("lab.test", "other").ca)
    options = on(ejabberd, tmp_path, ca="other.pem")
    result = run_to_end(tmp_path / "run", "microgrid", *options, status=1)
    assert "is not trusted" in result["error"]
