"""Moving flows off failed links and switches, with no operator."""
