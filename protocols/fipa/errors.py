"""Errors of the core, by whose fault they are."""


class NotUnderstoodError(Exception):
    """The sender's fault: a message is malformed or out of turn. It is answered, and harms nothing.

    A handler may raise it, as long as it has not yet changed or sent anything.
    """


class ProtocolError(Exception):
    """Our own fault: a machine tried to send out of turn."""
