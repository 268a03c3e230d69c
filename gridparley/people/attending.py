"""The people's container: an ordinary one, whose agents also take decisions from pages."""

import json
import math
import socket
from collections.abc import Hashable
from decimal import localcontext
from pathlib import Path
from typing import Any

from gridparley.agents.container import Container
from gridparley.base.errors import InputError
from gridparley.markets.numbers import ARITHMETIC
from gridparley.people.ranking import PRESENT
from gridparley.people.server import PageServer
from gridparley.people.site import Site
from gridparley.protocols.core.forms import FormError
from gridparley.protocols.core.participant import THINK
from gridparley.protocols.core.person import ARRIVE, Decision, Person


class AttendedContainer(Container):
    """It serves its people's pages from its own event loop. `folder` is its bundle's."""

    def __init__(self, listener: socket.socket, folder: Path, *arguments: Any) -> None:
        super().__init__(*arguments)
        if not (site := Site.read(folder)):
            raise InputError(f"{folder}: the people's bundle has lost its links")
        self._listener = listener
        machines: dict[str, Any] = {name: self.stepper.nodes[name].machine for name in site.tokens}
        self._people: dict[str, Person] = {name: own.person for name, own in machines.items()}
        self._pages, self._bundle = PageServer(site, self), folder
        self._begun = False

    async def run(self) -> None:
        async with self._pages.serving(self._listener):
            await super().run()
            (self._bundle / PRESENT).write_text(json.dumps(self._pages.present), "utf-8")

    def _tick(self) -> None:
        super()._tick()
        self._begun |= self.stepper.running
        if not (self.stepper.outputs.events or self.stepper.outputs.received):  # all is committed
            self._pages.publish()

    # For the server.

    def version(self, name: str) -> Hashable:
        """A stall moves a timer, with no step."""
        if not self._begun:
            return None
        return self.stepper.nodes[name].clock, self.stepper.due_at(name, THINK)

    def view(self, name: str) -> dict[str, Any]:
        """The person's own, with the time left. Each panel is a part, which changes alone."""
        with localcontext(ARITHMETIC):
            view = self._people[name].view()
        left = self.stepper.due_at(name, THINK) - self.stepper.now()
        panels = view.pop("panels")
        view["panels"] = [f"panel {panel['title']}" for panel in panels]
        view["seconds"] = round(max(left, 0), 2) if math.isfinite(left) else None
        return view | dict(zip(view["panels"], panels, strict=True))

    def arrive(self, name: str) -> None:
        """The first time, the agent registers."""
        person = self._people[name]
        if not person.arrived:
            self._decide(person, Decision(id=ARRIVE, form=ARRIVE))
        self._tick_soon()

    def take(self, name: str, text: str) -> dict[str, Any]:
        """A decision that is refused leaves no record, so a flood of them costs no disk."""
        decision = Decision.model_validate_json(text)
        if decision.form == ARRIVE:
            raise ValueError("a page arrives by connecting")
        self._tick_soon()
        return {"id": decision.id, "error": self._decide(self._people[name], decision)}

    def _decide(self, person: Person, decision: Decision) -> str | None:
        if decision.id in person.taken:
            return None
        if not self.stepper.running:
            return "The market has closed."
        with localcontext(ARITHMETIC):
            try:
                sound = person.vet(decision)
            except FormError as error:
                return str(error)
            self.stepper.nodes[person.agent.name].decide(sound.model_dump(exclude_defaults=True))
        return None
