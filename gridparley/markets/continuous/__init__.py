"""A call auction, then continuous trading (Yu, Li, Cheng, Sun and Chen, 2019)."""
