"""A laboratory for electricity markets."""
