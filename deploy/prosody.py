"""A private Prosody, configured from a server's bundle."""

import os
import re
import shutil
import socket
from pathlib import Path

from gridparley.base.errors import RunError
from gridparley.deploy.bundle import CERTIFICATE, KEY, ServerBundle, write_private

# No `register` module, so registration is closed; no `limits`, which would throttle a market.
_CONFIG = """\
run_as_root = {as_root}
data_path = {data}
certificates = {data}
log = {{ warn = "*console" }}
interfaces = {{ {interface} }}
c2s_ports = {{ {port} }}
c2s_require_encryption = true
authentication = "internal_plain"
modules_enabled = {{ "roster", "saslauth", "tls", "disco", "ping" }}
modules_disabled = {{ "s2s", "s2s_auth_certs", "offline" }}
network_settings = {{ nagle = false, tcp_backlog = 1024, read_size = 65536 }}
gc = {{ threshold = 200 }}
ssl = {{ certificate = {certificate}, key = {key} }}
VirtualHost {domain}
"""


def find_prosody() -> str:
    """The program's path. Raises RunError if it is not installed."""
    if program := shutil.which("prosody"):
        return program
    raise RunError("Prosody is not installed; on Debian or Ubuntu: apt install prosody")


def listening_address(host: str, port: int) -> str:
    """The host's address, if a server can listen there. Prosody would only log that, and idle."""
    try:
        family, _, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        socket.create_server(address, family=family).close()
    except OSError as error:
        cause = os.strerror(error.errno) if (error.errno or 0) > 0 else error.strerror  # type: ignore[arg-type]
        raise RunError(f"cannot listen on {host}, port {port}: {str(cause).lower()}") from None
    return str(address[0])


def configure(bundle_folder: Path, work: Path, interface: str) -> list[str]:
    """Write the configuration and the accounts into `work`. Returns the command to run."""
    bundle, program = ServerBundle.read(bundle_folder), find_prosody()
    settings = {
        "data": work.resolve(),
        "interface": interface,
        "certificate": (bundle_folder / CERTIFICATE).resolve(),
        "key": (bundle_folder / KEY).resolve(),
        "domain": bundle.domain,
    }
    config = _CONFIG.format(
        as_root=str(os.geteuid() == 0).lower(),
        port=bundle.port,
        **{key: _lua(str(value)) for key, value in settings.items()},
    )
    write_private(work, {"prosody.cfg.lua": config})
    accounts = {
        f"{_stored(user)}.dat": f"return {{ password = {_lua(password)} }}\n"
        for user, password in bundle.accounts.items()
    }
    write_private(work / _stored(bundle.domain) / "accounts", accounts)
    return [program, "-F", "--config", str(work.resolve() / "prosody.cfg.lua")]


def _lua(text: str) -> str:
    escaped = re.sub(rb"[^\w./:-]", lambda byte: b"\\%03d" % byte[0][0], os.fsencode(text))
    return f'"{escaped.decode()}"'


def _stored(name: str) -> str:
    """A name as Prosody's storage spells it."""
    return re.sub(r"[^A-Za-z0-9]", lambda character: f"%{ord(character[0]):02x}", name)
