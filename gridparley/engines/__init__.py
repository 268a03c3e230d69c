"""A run from start to result on either engine, and the local engine itself."""
