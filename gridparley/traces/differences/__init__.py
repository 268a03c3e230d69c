"""How one run differs from another: in its settings, its messages and its outcome."""
