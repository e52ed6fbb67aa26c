"""Playing policies on networks, and comparing them."""
