"""What every layer shares: the two errors that users see, exact JSON, and checked keys."""
