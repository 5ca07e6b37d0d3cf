"""How reliable is the system? The sampled answer."""
