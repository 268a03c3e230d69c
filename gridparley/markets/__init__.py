"""Economics: clearing rules, strategies and networks. Knows no messages."""
