"""Pictures: the parts that markets draw theirs with, and those that suit any market."""
