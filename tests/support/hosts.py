"""Test hosts: network namespaces on a bridge that lives in a namespace of its own."""

import contextlib
import os
import secrets
import subprocess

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
