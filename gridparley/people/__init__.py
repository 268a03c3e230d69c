"""People's pages: their links, the server in the people's container, and the ranking."""
