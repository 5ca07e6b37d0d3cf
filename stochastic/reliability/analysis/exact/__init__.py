"""How reliable is the system? The exact answer."""
