from gridparley.protocols.pool.conversation import DESIGN as DESIGN
