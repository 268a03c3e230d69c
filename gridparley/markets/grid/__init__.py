"""The network, its DC power flow, and the relief of a schedule that breaks a limit."""
