"""Turning orders into trades: sealed auctions and the continuous order book."""
