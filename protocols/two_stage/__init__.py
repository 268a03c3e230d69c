from gridparley.protocols.two_stage.conversation import DESIGN as DESIGN
