"""Test hosts: network namespaces on a bridge that lives in a namespace of its own."""

import contextlib
import getpass
import json
import os
import secrets
import subprocess
from pathlib import Path

from support.processes import GRIDPARLEY, Process
from support.programs import require, unavailable


class Network:
    def __init__(self, hosts):
        self._ip = require("ip")
        self._tag = f"gp{secrets.token_hex(3)}"
        self._made = []
        self._hosts = hosts

    def __enter__(self):
        if os.geteuid() != 0:
            unavailable("network namespaces need root")
        try:
            self._add("switch")
        except subprocess.CalledProcessError:
            unavailable("network namespaces cannot be made here")
        try:
            self._do("switch", "link add bridge up type bridge")
            for host in range(self._hosts):
                self._add(host)
                self._do(
                    "switch", f"link add port{host} type veth peer eth0 netns {self._tag}-{host}"
                )
                self._do("switch", f"link set port{host} up master bridge")
                self._do(host, f"address add {self.address(host)}/24 dev eth0")
                self._do(host, "link set eth0 up")
                self._do(host, "link set lo up")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in self._made:
            subprocess.run([self._ip, "netns", "delete", name], check=True)

    def address(self, host):
        return f"10.77.0.{host + 1}"

    def on(self, host):
        """What to put before a command to run it there."""
        return [self._ip, "netns", "exec", f"{self._tag}-{host}"]

    def pids(self, host):
        """The processes on a host, which are all of our making."""
        listing = subprocess.check_output([self._ip, "netns", "pids", f"{self._tag}-{host}"])
        return list(map(int, listing.split()))

    @contextlib.contextmanager
    def losing(self, host, percent):
        """Drop a share of the packets that reach the host. Yields a way to count them."""
        nft = [*self.on(host), require("nft")]
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = (
            "table inet faults { chain inward { type filter hook input priority 0; "
            f"{chance} counter drop; }}; "
            "chain outward { type filter hook output priority 0; "
            f"{'drop;' if percent == 100 else ''} }}; }}\n"
        )
        subprocess.run([*nft, "-f", "-"], input=rules, text=True, check=True)

        def dropped():
            listing = subprocess.check_output([*nft, "list", "ruleset"], text=True)
            return int(listing.partition("packets")[2].split()[0])

        try:
            yield dropped
        finally:
            subprocess.run([*nft, "delete", "table", "inet", "faults"], check=True)

    def _add(self, host):
        subprocess.run([self._ip, "netns", "add", f"{self._tag}-{host}"], check=True)
        self._made.append(f"{self._tag}-{host}")

    def _do(self, host, command):
        subprocess.run([self._ip, "-n", f"{self._tag}-{host}", *command.split()], check=True)


class Loopback:
    """In place of a network, for a test that must itself reach the hosts: all are this one."""

    def address(self, host):
        return "127.0.0.1"

    def on(self, host):
        return []


@contextlib.contextmanager
def sshd(network, host, folder, port=22):
    """A real sshd on that host. Yields the options with which ssh gets in."""
    keygen, daemon = require("ssh-keygen"), require("sshd")
    folder.mkdir()
    for key in ("host", "user"):
        subprocess.run([keygen, "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    (folder / "known").write_text(f"{network.address(host)} {(folder / 'host.pub').read_text()}")
    (folder / "config").write_text(
        f"ListenAddress {network.address(host)}:{port}\nHostKey {folder}/host\nPidFile none\n"
        f"AuthorizedKeysFile {folder}/user.pub\nStrictModes no\nPasswordAuthentication no\n"
        f"SetEnv XDG_STATE_HOME={folder}/state\nMaxStartups 1\nMaxSessions 1\n"
    )
    Path("/run/sshd").mkdir(exist_ok=True)  # it will not start without this
    with Process(*network.on(host), daemon, "-D", "-e", "-f", folder / "config") as server:
        server.says("Server listening")
        known = f"UserKnownHostsFile={folder}/known", f"HostKeyAlias={network.address(host)}"
        yield ["-F", "none", "-i", f"{folder}/user", f"-p{port}", *(f"-o{o}" for o in known)]
        (folder / "log").write_text(server.err)


def hosts_file(path, network, options, command=GRIDPARLEY, containers=None):
    entries = [
        f'[[hosts]]\nssh = "{getpass.getuser()}@{network.address(host)}"\n'
        f"command = {json.dumps(command)}\noptions = {json.dumps(how)}\n"
        f"containers = {json.dumps((containers or {}).get(host, []))}\n"
        for host, how in options.items()
    ]
    path.write_text(f'address = "{network.address(0)}:5222"\n' + "".join(entries))
    return path
