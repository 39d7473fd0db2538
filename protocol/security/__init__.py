"""Keys, and the authentication of what neighbouring agents send each other."""
