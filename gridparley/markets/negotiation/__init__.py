"""Independent negotiation between each consumer and each GenCo."""
