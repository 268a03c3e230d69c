"""SPADE behaviours for FIPA's interaction protocols, named after JADE's."""

import asyncio
import logging
from collections.abc import Awaitable
from typing import Any

import spade  # whole, unlike a container's: the user may want any part of it

from gridparley.agents.outside.correspondence import remember
from gridparley.protocols.fipa.acl import DONE, EXCHANGE, Content, Message, Reason
from gridparley.protocols.fipa.conversations import NOT_UNDERSTOOD, REQUEST, SUBSCRIBE

log = logging.getLogger("gridparley")


class RefuseError(Exception):
    """Raise it in a handler to refuse a call, with this reason. After an award, it is a failure."""


class ProtocolBehaviour(spade.behaviour.CyclicBehaviour):  # type: ignore[misc]
    """Its agent calls its handlers: one at a time, in the order in which the messages came."""

    def __init__(self) -> None:
        super().__init__()
        self._ready, self._over = asyncio.Event(), asyncio.Event()

    async def run(self) -> None:
        """Waits for the behaviour's end. Write the handlers, and leave this as it is."""
        self._ready.set()
        await self._over.wait()

    def kill(self, exit_code: Any = None) -> None:
        """End the behaviour."""
        super().kill(exit_code)
        self._ready.set()
        self._over.set()
        if isinstance(exit_code, Exception):  # from `on_start`; SPADE would only log it
            self.agent._fail(exit_code)

    def _arrived(self, message: Message[Any]) -> None:
        """Sees each message at once, while an earlier one's handler may still be at work."""

    def _wants(self, message: Message[Any]) -> bool:
        raise NotImplementedError

    async def _take(self, message: Message[Any]) -> None:
        raise NotImplementedError


class _Responder(ProtocolBehaviour):
    def __init__(self) -> None:
        super().__init__()
        # Calls whose answer may yet be found malformed, by sender and conversation.
        self._answered: dict[tuple[str, str], tuple[Message[Any], str, str]] = {}

    async def handle_not_understood(self, complaint: Message[Reason]) -> Content | None:
        """The last answer was malformed. Return a better one; by default the call is refused."""
        log.warning("%s did not understand: %s", complaint.sender, complaint.content.reason)
        raise RefuseError(f"its answer was not understood: {complaint.content.reason}")

    def _wants(self, message: Message[Any]) -> bool:
        key = message.sender, message.conversation_id
        return message.performative == NOT_UNDERSTOOD and key in self._answered

    async def _take(self, message: Message[Any]) -> None:
        call, yes, no = self._answered[message.sender, message.conversation_id]
        await self._answer(call, self.handle_not_understood(message), yes, no)

    async def _answer(
        self, call: Message[Any], handler: Awaitable[Content | None], yes: str, no: str
    ) -> None:
        key = call.sender, call.conversation_id
        self._answered.pop(key, None)
        try:
            content = await handler
            if content is None and yes == "propose":
                raise RefuseError("no proposal")
        except RefuseError as refusal:
            self.agent.reply(call, no, Reason(reason=str(refusal)[:2000]))
        else:
            self.agent.reply(call, yes, DONE if content is None else content)
            remember(self._answered, key, (call, yes, no))


class ContractNetResponder(_Responder):
    """Answers calls for proposals, in the plain contract net and in the iterated one.

    Example:
        class Sell(ContractNetResponder):
            async def handle_cfp(self, cfp):
                return ontology("pool").Offer(price=40, volume=100)
    """

    async def handle_cfp(self, cfp: Message[Any]) -> Content | None:
        """Return the proposal, or None to refuse."""
        return None

    async def handle_accept_proposal(self, accept: Message[Any]) -> Content | None:
        """A proposal has won, and the content says what. Return nothing to answer `done`."""
        return None

    async def handle_reject_proposal(self, reject: Message[Any]) -> None:
        """A proposal has lost, or came too late."""

    def _wants(self, message: Message[Any]) -> bool:
        own = message.performative in ("cfp", "accept-proposal", "reject-proposal")
        return own or super()._wants(message)

    async def _take(self, message: Message[Any]) -> None:
        if message.performative == "cfp":
            await self._answer(message, self.handle_cfp(message), "propose", "refuse")
        elif message.performative == "accept-proposal":
            await self._answer(message, self.handle_accept_proposal(message), "inform", "failure")
        elif message.performative == "reject-proposal":
            self._answered.pop((message.sender, message.conversation_id), None)
            await self.handle_reject_proposal(message)
        else:
            await super()._take(message)


class RequestResponder(_Responder):
    """Answers the exchange's requests, such as a `turn`. JADE calls it `AchieveREResponder`."""

    async def handle_request(self, request: Message[Any]) -> Content | None:
        """Return the content of the `inform`, or nothing to answer `done`."""
        raise RefuseError("no answer")

    def _wants(self, message: Message[Any]) -> bool:
        return message.performative == "request" or super()._wants(message)

    async def _take(self, message: Message[Any]) -> None:
        if message.performative == "request":
            await self._answer(message, self.handle_request(message), "inform", "refuse")
        else:
            await super()._take(message)


class _Initiator(ProtocolBehaviour):
    _opens: tuple[str, str]
    _endings = frozenset(["refuse", "failure", NOT_UNDERSTOOD, "confirm"])

    def __init__(self, content: Content, to: str = EXCHANGE) -> None:
        super().__init__()
        self._content, self._to = content, to
        self._sent: Message[Any] | None = None

    def start(self) -> None:
        """Send the first message. `add_behaviour` calls this, so messages leave in that order."""
        performative, protocol = self._opens
        self._sent = self.agent.tell(self._to, performative, self._content, protocol)
        super().start()

    async def handle_agree(self, agree: Message[Any]) -> None:
        """The other agent will do it, and `inform` later."""

    async def handle_inform(self, inform: Message[Any]) -> None:
        """The result of a request, or a subscription's next data."""

    async def handle_refuse(self, refuse: Message[Any]) -> None:
        """The other agent will not do it, and the content has its `reason`."""

    async def handle_failure(self, failure: Message[Any]) -> None:
        """The other agent could not do it, and the content has its `reason`."""

    async def handle_not_understood(self, complaint: Message[Reason]) -> None:
        """The message was malformed. By default that is logged."""
        log.warning("%s did not understand: %s", complaint.sender, complaint.content.reason)

    def _wants(self, message: Message[Any]) -> bool:
        sent = self._sent
        own = sent and (sent.receiver, sent.conversation_id)
        return own == (message.sender, message.conversation_id)

    async def _take(self, message: Message[Any]) -> None:
        if handler := getattr(self, f"handle_{message.performative.replace('-', '_')}", None):
            await handler(message)
        if message.performative in self._endings:
            self.kill()


class RequestInitiator(_Initiator):
    """Sends one request, and ends with its answer. JADE calls it `AchieveREInitiator`.

    Args:
        content: What is asked.
        to: The name of the agent that is asked.

    Example:
        search = RequestInitiator(market.Search(role="genco"), to="df")
        agent.add_behaviour(search)
        print((await search.answer()).content.present)
    """

    _opens = "request", REQUEST
    _endings = _Initiator._endings | {"inform"}

    def __init__(self, content: Content, to: str = EXCHANGE) -> None:
        super().__init__(content, to)
        self._last: Message[Any] | None = None
        self._settled = asyncio.Event()

    async def answer(self) -> Message[Any] | None:
        """Wait for the message that ends the request. None if the agent stops first."""
        await self._settled.wait()
        return self._last

    def kill(self, exit_code: Any = None) -> None:
        """Stop waiting for the answer."""
        super().kill(exit_code)
        self._settled.set()

    def _arrived(self, message: Message[Any]) -> None:
        if self._wants(message) and message.performative in self._endings:
            self._last = message
            self._settled.set()


class SubscriptionInitiator(_Initiator):
    """Subscribes, and passes each update to `handle_inform`.

    Args:
        content: What is subscribed to.
        to: The name of the agent that publishes it.
    """

    _opens = "subscribe", SUBSCRIBE

    def cancel(self) -> None:
        """Ask for the subscription to end. The behaviour ends once that is confirmed."""
        if self._sent:
            conversation = self._sent.conversation_id
            self.agent.tell(self._to, "cancel", self._content, SUBSCRIBE, conversation)
