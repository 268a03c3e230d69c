"""Prosody and ejabberd in Debian's own configurations, on loopback.

Only addresses, ports, paths and the certificate are changed. The rate limits and the rest stay.
"""

import contextlib
import json
import os
import re
import secrets
import socket
from pathlib import Path
from typing import NamedTuple

from gridparley.deploy.certificates import issue
from gridparley.deploy.limits import reserve_port
from support.processes import Process, listening
from support.programs import require, unavailable

ACCOUNTS = {f"lab{number}": f"secret {number}" for number in range(20)}
EJABBERD = "/etc/ejabberd/ejabberd.yml"
JOIN = 'ok = ejabberd_admin:join_cluster(<<"e@127.0.0.2">>)'
THRIFTY = ["+S", "1", "+sbwt", "none", "+sbwtdcpu", "none", "+sbwtdio", "none"]  # no thread spins
SIGN_UP = ", ".join(
    f'ok = ejabberd_auth:try_register(<<"{user}">>, <<"localhost">>, <<"{password}">>)'
    for user, password in ACCOUNTS.items()
)


class Packaged(NamedTuple):
    folder: Path
    port: int

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def options(self):
        return "--server", self.address, "--accounts", self.folder / "accounts.toml"


def _prepare(folder, original):
    """Writes the certificate and the accounts file, and returns the packaged configuration."""
    folder.mkdir(exist_ok=True)
    ca, certificate, key = issue("localhost", "test")
    lines = "".join(f"{user} = {json.dumps(password)}\n" for user, password in ACCOUNTS.items())
    (folder / "accounts.toml").write_text(f'ca = "ca.pem"\n[accounts]\n{lines}')
    (folder / "ca.pem").write_text(ca)
    (folder / "localhost.crt").write_text(certificate)
    (folder / "localhost.key").write_text(key)
    (folder / "both.pem").write_text(key + certificate)
    try:
        return Path(original).read_text()
    except OSError as error:
        unavailable(f"{original}: {error.strerror}")


@contextlib.contextmanager
def prosody(folder):
    program, config = require("prosody"), _prepare(folder, "/etc/prosody/prosody.cfg.lua")
    config = re.sub(r'"/(?:run|var/log)/prosody/', f'"{folder}/', config)
    config = config.replace('certificates = "certs"', f'certificates = "{folder}"')
    config = config.replace('"conf.d/', '"/etc/prosody/conf.d/')
    (folder / "localhost/accounts").mkdir(parents=True)
    for user, password in ACCOUNTS.items():
        (folder / f"localhost/accounts/{user}.dat").write_text(f'return {{password="{password}"}}')
    with reserve_port() as port:
        where = (
            f'run_as_root = true; data_path = "{folder}"; admin_socket = "{folder}/admin"\n'
            f'interfaces = {{"127.0.0.1"}}; c2s_ports = {{{port}}}\n'
            "s2s_ports = {}; http_ports = {}; https_ports = {}\n"
        )
        (folder / "prosody.cfg.lua").write_text(where + config)
        with Process(program, "-F", "--config", folder / "prosody.cfg.lua") as server:
            server.until(lambda: listening(port), "Prosody")
            yield Packaged(folder, port)


@contextlib.contextmanager
def ejabberd(folder, modules=""):
    config = _prepare(folder, EJABBERD).replace("\nmodules:\n", f"\nmodules:\n{modules}")
    with _ejabberd(folder, folder / "both.pem", config, SIGN_UP) as (_, port):
        yield Packaged(folder, port)


@contextlib.contextmanager
def cluster(folder):
    """Two joined ejabberds with no rate limit. Yields the process and the port of each.

    They find each other with no epmd: on one port, each at a loopback address of its own.
    """
    config = re.sub(
        r"(?m)^  c2s_shaper:\n(    .*\n)+", "  c2s_shaper: none\n", _prepare(folder, EJABBERD)
    )
    cookie, started = secrets.token_hex(16), []
    with contextlib.ExitStack() as stack:
        port = stack.enter_context(reserve_port())
        for number, step in ((2, SIGN_UP), (3, JOIN)):
            flags = ["-name", f"e@127.0.0.{number}", "-setcookie", cookie, "-start_epmd", "false"]
            flags += ["-erl_epmd_port", port, "-kernel", "inet_dist_use_interface"]
            flags += [f"{{127,0,0,{number}}}"]
            home = folder / str(number)
            home.mkdir()
            started.append(
                stack.enter_context(_ejabberd(home, folder / "both.pem", config, step, flags))
            )
        yield started


@contextlib.contextmanager
def _ejabberd(folder, certificate, config, first_step, flags=()):
    """Started with plain `erl`, which unlike ejabberdctl opens no port but those configured."""
    script = Path(require("ejabberdctl")).read_text()
    config = config.replace("/etc/ejabberd/ejabberd.pem", str(certificate))
    config = config.replace('ip: "::"', 'ip: "127.0.0.1"')
    environment = os.environ | {
        "ERL_LIBS": re.search(r"ERL_LIBS=[\"']?([^\"'\s]+)", script)[1],
        "EJABBERD_CONFIG_PATH": str(folder / "ejabberd.yml"),
        "EJABBERD_LOG_PATH": str(folder / "ejabberd.log"),
    }
    with contextlib.ExitStack() as stack:
        ports = {
            old: stack.enter_context(reserve_port())
            for old in re.findall(r"(?m)^ +port: (\d+)", config)
        }
        with socket.socket(type=socket.SOCK_DGRAM) as stun:  # a reserved port's UDP twin is taken
            stun.bind(("127.0.0.1", 0))
            ports["3478"] = stun.getsockname()[1]
        config = re.sub(r"(?m)^( +port: )(\d+)", lambda old: f"{old[1]}{ports[old[2]]}", config)
        (folder / "ejabberd.yml").write_text(config)
        command = [require("erl"), "-noinput", *THRIFTY, *flags]
        command += ["-mnesia", "dir", f'"{folder}/db"']
        command += ["-s", "ejabberd", "-eval", f'{first_step}, io:format("all set~n")']
        server = stack.enter_context(Process(*command, env=environment, cwd=folder))
        server.until(lambda: "all set" in server.out and listening(ports["5222"]), "ejabberd")
        yield server, ports["5222"]
