"""Made-up updates, and the built-in networks to make them on."""
