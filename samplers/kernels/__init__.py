"""Ready kernels, and bases for hand-written ones."""
