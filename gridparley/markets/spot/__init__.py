"""The spot auction's economics: assets, their orders, strategies, and what each is paid.

The clearing itself is in `markets.coupling`.
"""
