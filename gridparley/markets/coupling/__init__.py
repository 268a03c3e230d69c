"""An auction whose periods and zones are coupled by links, a grid, blocks or storage.

`terms` has what goes in and comes out, and `clearing.clear_auction` is the one way in.
"""
