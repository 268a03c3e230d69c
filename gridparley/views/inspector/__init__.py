"""A run in the browser: the live inspector, and the report that stands alone."""
