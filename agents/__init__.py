"""The SPADE agents and their XMPP link."""
