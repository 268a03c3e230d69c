"""A calendar: several markets in a row, held by the same agents, with one settlement."""
