from gridparley.protocols.microgrid.conversation import DESIGN as DESIGN
