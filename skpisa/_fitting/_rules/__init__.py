"""Short rules: their conditions, and the search for them."""
