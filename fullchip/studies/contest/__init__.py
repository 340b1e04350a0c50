"""The ICCAD 2013 mask optimisation contest: its clips, its kernels and its scores."""
