from gridparley.protocols.listing.conversation import DESIGN as DESIGN
