"""FIPA's standard: the envelope, the interaction protocols and the directory's ontology."""
