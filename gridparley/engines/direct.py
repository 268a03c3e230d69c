"""A node for a run that keeps no trace and whose messages cannot be lost."""

from typing import Any

from gridparley.protocols.core.node import Node
from gridparley.protocols.fipa.acl import C, Message, Reason
from gridparley.protocols.fipa.conversations import EXPECT_ANSWER, NOT_UNDERSTOOD
from gridparley.protocols.fipa.errors import NotUnderstoodError


class DirectNode(Node):
    """Hands each message straight to its machine, which makes a learner's steps quicker.

    It keeps no channels, and so does not hold conversations to their protocols. That check finds
    faults in a market's code, and any ordinary run makes it.
    """

    _sent = 0

    def receive(self, message: Message[Any]) -> None:
        self.clock += 1
        if message.performative == NOT_UNDERSTOOD:
            self.warn(f"{message.sender} did not understand {self.name}: {message.text()[:300]}")
            return
        try:
            self.machine.handle(message)
        except NotUnderstoodError as error:
            self.machine.reply(message, NOT_UNDERSTOOD, Reason(reason=str(error)[:300]))
        else:
            self.machine.after_step()

    def post(
        self,
        receiver: str,
        performative: str,
        protocol: str,
        conversation: str,
        period: int | None,
        round: int | None,
        in_reply_to: str | None,
        deadline_s: float | None,
        content: C,
    ) -> Message[C]:
        seq = self._sent = self._sent + 1
        message = Message(
            self.name, receiver, performative, protocol, conversation, period, round,
            f"m{seq}" if performative in EXPECT_ANSWER else None, in_reply_to, deadline_s,
            seq, 0, self.clock, "", content,
        )  # fmt: skip
        self.outputs.sent.append(message)
        return message
