"""Gives an outside seat to an agent of a FIPA platform, such as JADE, over FIPA's HTTP transport.

`transport` reads and writes the HTTP bodies, `strings` the messages inside them, and `translation`
turns those into ours. None of the three does I/O, which is all in `serving`.
"""
