"""The bilateral transaction matrix (Ruiz Monroy, Kita, Tanaka and Hasegawa)."""
