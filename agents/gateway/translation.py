"""Turns a FIPA agent's messages into ours and back, so that JADE's stock behaviours can trade.

Most pass as they are. Three things differ. JADE expects an `inform` in answer to a `cancel`. Its
responders wait for ever after a `not-understood` for a bid. And its `DFService` speaks FIPA-SL.
"""

import json
import logging
import re
import time
from collections.abc import Callable
from urllib.parse import quote, unquote

from gridparley.agents.gateway.strings import (
    MalformedError,
    Quoted,
    Spoken,
    Term,
    head,
    identifier,
    members,
    read_term,
    slots,
    write_term,
)
from gridparley.agents.outside.correspondence import (
    Correspondence,
    Letter,
    json_object,
    remember,
)
from gridparley.protocols.fipa.acl import DIRECTORY, LANGUAGE, ONTOLOGY, Content, Reason
from gridparley.protocols.fipa.conversations import (
    CONTRACT_NET,
    NOT_UNDERSTOOD,
    NOTICE,
    REQUEST,
    SUBSCRIBE,
)
from gridparley.protocols.fipa.management import Deregister, Management, Register, Search
from gridparley.traces.formats import PLATFORM, fipa_name, fipa_time

_OPENS = {"request": REQUEST, "subscribe": SUBSCRIBE, "cfp": CONTRACT_NET}
_ACT = re.compile(r"[a-z][a-z-]{0,30}")

log = logging.getLogger("gridparley")


class Translator:
    """`agent` is the FIPA agent's full name, and `url` the address at which it reaches us."""

    def __init__(
        self, post: Correspondence, agent: str, url: str, forward: Callable[[Spoken], None]
    ) -> None:
        self._post, self._agent, self._url, self._forward = post, agent, url, forward
        # By peer and conversation:
        self._heard: dict[tuple[str, str], Letter] = {}  # the peer's last message
        self._said: dict[tuple[str, str], Letter] = {}  # the agent's last, until it is answered
        self._actions: dict[tuple[str, str], tuple[Term, Content]] = {}  # asked in FIPA-SL
        self._aliases: dict[str, str] = {}

    def from_platform(self, spoken: Spoken) -> list[Letter]:
        """Pass on the agent's message. Returns what went to the market."""
        if spoken.sender.lower() != self._agent.lower():  # FIPA's names ignore case
            said = spoken.parameters.get("content", "")
            if spoken.performative == "failure" and "MTS-error" in said:
                log.warning("the platform cannot deliver to %s: %a", self._agent, said[-200:])
            else:
                log.warning("%a has no seat; this one is for %s", spoken.sender[:200], self._agent)
            return []
        sent = []
        for receiver in dict.fromkeys(spoken.receivers):
            try:
                message = self._ours(spoken, unquote(receiver.partition("@")[0]))
                self._post.send(message)
            except ValueError as error:
                self._complain(spoken, receiver, str(error))
            else:
                remember(self._said, (message.receiver, message.conversation_id), message)
                sent.append(message)
        return sent

    def _ours(self, spoken: Spoken, to: str) -> Letter:
        act, given = spoken.performative, spoken.parameters
        if not _ACT.fullmatch(act):
            raise MalformedError("malformed: no such performative")
        message = self._post.opening(to, act, "", given.get("content", ""))
        conversation = given.get("conversation-id") or message.conversation_id
        message.conversation_id = self._aliases.get(conversation, conversation)
        key = to, message.conversation_id
        earlier = self._heard.get(key) or self._said.get(key)
        usual = earlier.protocol if earlier else _OPENS.get(act, NOTICE)
        message.protocol = given.get("protocol", "").lower() or usual
        message.reply_with, message.in_reply_to = given.get("reply-with"), given.get("in-reply-to")
        if to == DIRECTORY and message.body.lstrip().startswith("("):
            if act != "request":
                raise MalformedError("the directory takes only requests")
            action, content = _management(message.body)
            remember(self._actions, key, (action, content))
            message.body = content.model_dump_json()
        return message

    def _complain(self, spoken: Spoken, receiver: str, cause: str) -> None:
        """A message that cannot even be sent is answered as the market would answer it."""
        log.warning("a message of %s was not passed on: %s", self._agent, cause)
        if spoken.performative != NOT_UNDERSTOOD:
            given, name = spoken.parameters, unquote(receiver.partition("@")[0])
            conversation = given.get("conversation-id", "")
            conversation = self._aliases.get(conversation, conversation)
            act, protocol = spoken.performative, given.get("protocol", "")
            said = self._post.opening(name, act, protocol, "")
            said.conversation_id, said.reply_with = conversation, given.get("reply-with")
            remember(self._said, (name, conversation), said)
            complaint = self._post.answer(said, NOT_UNDERSTOOD, Reason(reason=cause[:300]))
            complaint.sender = name
            self.from_market(complaint)

    def from_market(self, message: Letter) -> None:
        """Pass on a message for the agent."""
        key = message.sender, message.conversation_id
        act, said = message.performative, self._said.get(key)
        last = said.performative if said else ""
        parameters = self._parameters(message)
        if last == "cancel" and act == "inform":
            return  # data that crossed the cancel, which JADE would take for the answer to it
        if act == "confirm":
            act = "inform"
        elif act == NOT_UNDERSTOOD and last == "propose":
            act = "reject-proposal"
            self._withdraw(message, self._heard.get(key))
        elif not _ACT.fullmatch(act):  # another outside agent may write anything
            return
        if asked := self._actions.pop(key, None):
            act, answer = self._in_sl(message, *asked)
            parameters |= {"content": write_term([answer]), "language": "fipa-sl0"}
        self._said.pop(key, None)
        remember(self._heard, key, message)
        self._forward(Spoken(act, fipa_name(message.sender), (self._agent,), parameters))

    def _withdraw(self, complaint: Letter, call: Letter | None) -> None:
        """JADE's responder is done with this call, so the market must not wait for it."""
        reason = json_object(complaint.body).get("reason")
        log.warning("a proposal of %s was not understood: %a", self._agent, reason)
        if call and call.performative == "cfp":
            refusal = Reason(reason="its proposal was not understood")
            self._post.send(self._post.answer(call, "refuse", refusal))

    def _parameters(self, message: Letter) -> dict[str, str]:
        """JADE answers in US-ASCII, so all that it must repeat is in that."""
        conversation = message.conversation_id
        if not conversation.isascii():
            conversation = quote(conversation)
            remember(self._aliases, conversation, message.conversation_id)
        deadline = message.deadline_s and min(abs(message.deadline_s), 1e9)
        parameters = {
            "content": re.sub(r"[^\0-~]", lambda other: json.dumps(other[0])[1:-1], message.body),
            "language": LANGUAGE,
            "ontology": Management.ontology if message.sender == DIRECTORY else ONTOLOGY,
            "protocol": message.protocol,
            "conversation-id": conversation,
            "reply-with": message.reply_with,
            "in-reply-to": message.in_reply_to,
            "reply-by": fipa_time(time.time() + deadline) if deadline else None,
            "X-period": message.period,
            "X-round": message.round,
        }
        return {key: str(value) for key, value in parameters.items() if value not in (None, "")}

    def _in_sl(self, answer: Letter, action: Term, asked: Content) -> tuple[str, Term]:
        """The directory's answer as `DFService` reads it."""
        content = json_object(answer.body)
        reason = str(content.get("reason"))
        if isinstance(asked, Search) and (answer.performative == "inform" or "role:" in reason):
            found = [self._description(name, asked.role) for name in content.get("present", ())]
            return "inform", ["result", action, ["sequence", *found]]
        if answer.performative == "inform":
            return "inform", ["done", action]
        return "failure", ["internal-error", Quoted(reason)]

    def _description(self, name: str, role: str | None) -> Term:
        term: list[Term] = ["df-agent-description", ":name", identifier(fipa_name(name), self._url)]
        if role:
            service: Term = [
                "service-description",
                ":name",
                Quoted(PLATFORM),
                ":type",
                Quoted(role),
            ]
            term += [":services", ["set", service]]
        return term


def _management(text: str) -> tuple[Term, Content]:
    """The action that `((action DF (register DESCRIPTION)))` asks for, and ours for it."""
    match read_term(text):
        case [["action", _, [str(verb), description, *_]] as action]:
            pass
        case _:
            raise MalformedError("malformed: not an action in FIPA-SL")
    if head(description) != "df-agent-description":
        raise MalformedError("malformed: the action needs a df-agent-description")
    if verb in ("register", "modify", "deregister"):
        return action, Deregister() if verb == "deregister" else Register()
    if verb != "search":
        raise MalformedError("the directory knows register, modify, deregister and search")
    types = (slots(service).get("type") for service in members(slots(description).get("services")))
    return action, Search(role=next((str(t)[:2000] for t in types if isinstance(t, str)), None))
