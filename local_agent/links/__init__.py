"""What the agents send over the links besides signals: hellos, and hosts' address resolution."""
