"""Sales histories: reading them, and estimating demand from them."""
