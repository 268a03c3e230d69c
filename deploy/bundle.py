"""Bundles: the folders from which a server or a container starts, readable only by their owner."""

import json
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from gridparley.agents.plan import FORMAT, Plan
from gridparley.base.errors import InputError
from gridparley.base.keys import Keys
from gridparley.deploy.accounts import read_ca
from gridparley.scenarios.scenario import LoadedScenario, unpack_scenario
from gridparley.traces.folder import JOURNAL
from gridparley.traces.viewing import POINTER

SERVER, SEATS = "server", "seats"
CA, CERTIFICATE, KEY = "ca.pem", "certificate.pem", "key.pem"
PLAN, CREDENTIALS, SCENARIO, SETTINGS = (
    "plan.json",
    "credentials.json",
    "scenario.json",
    "server.json",
)

Files = dict[str, str]  # a bundle's text, by file name


def as_file(data: Any) -> str:
    """JSON as a bundle stores it."""
    return json.dumps(data, ensure_ascii=False, indent=1) + "\n"


def write_private(folder: Path, files: Mapping[str, str]) -> None:
    """Write files, in a folder that only its owner can read."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for name, text in files.items():
        descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)


def why_taken(folder: Path) -> str:
    """What to do about a folder that new bundles cannot go into, for it is not empty."""
    if not any(folder.glob(f"*/{PLAN}")):
        return "already exists, and is not an empty folder; give --out a new one"
    used = {file.parent for name in (JOURNAL, POINTER) for file in folder.glob(f"*/{name}")}
    again = (
        f"remove it (rm -r {shlex.quote(str(folder))}) and deploy again, or give --out a new folder"
    )
    if not used:
        return (
            f"already exists, with bundles that have not run here. Unless they are in use, {again}"
        )
    return (
        f"already exists, with the bundles of a run that has begun. To finish that run, start "
        f"them again. Once `gridparley verify` passes on it, or if you give it up, {again}"
    )


def _read(folder: Path, name: str, what: str) -> Any:
    try:
        data = json.loads((folder / name).read_text("utf-8-sig"))
    except (FileNotFoundError, NotADirectoryError):
        cause = f"it has no {name}" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: not {what}'s bundle: {cause}") from None
    except OSError as error:
        raise InputError(f"{folder / name}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{folder / name}: not valid JSON: {error}") from None
    if isinstance(data, dict) and data.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{folder / name}: has format {data['format']}, and this release reads {FORMAT}"
        )
    return data


def _damaged(folder: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split("[")[0].split())  # what follows could quote a password
    return InputError(f"{folder}: the bundle is damaged ({cause}); deploy again")


class ServerBundle(Keys):
    """The address and the accounts of a server that we start."""

    format: int = FORMAT
    host: str
    port: int
    domain: str
    accounts: dict[str, str]

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Raises InputError if the folder is no server's bundle."""
        try:
            return cls.model_validate(_read(folder, SETTINGS, "a server"))
        except ValueError as error:
            raise _damaged(folder, error) from None


class Credentials(Keys):
    """A container's name, and the passwords of its accounts."""

    container: str
    passwords: dict[str, str]


class ContainerBundle(NamedTuple):
    """All that one container starts from."""

    folder: Path
    name: str
    plan: Plan
    scenario: LoadedScenario
    passwords: dict[str, str]
    ca: str | None

    @classmethod
    def read(cls, folder: Path) -> "ContainerBundle":
        """Raises InputError if the folder is no container's bundle."""
        plan, credentials, scenario = (
            _read(folder, name, "a container") for name in (PLAN, CREDENTIALS, SCENARIO)
        )
        try:
            plan, own = Plan.model_validate(plan), Credentials.model_validate(credentials)
            passwords = {user: own.passwords[user] for user in plan.accounts_of(own.container)}
            scenario = unpack_scenario(scenario)
        except (ValueError, KeyError, TypeError) as error:
            raise _damaged(folder, error) from None
        ca = read_ca(folder / CA) if (folder / CA).exists() else None
        return cls(folder, own.container, plan, scenario, passwords, ca)
