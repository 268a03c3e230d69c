"""What every market runs on: machines, delivery, the ledger, and the bases of its agents."""
