"""Several markets in a row: positions, flat contracts, and what is settled after delivery."""
