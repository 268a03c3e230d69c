"""Two-stage direct procurement (Zhang, Zheng, Yao, Wang and Hu, 2019)."""
