"""What the controller knows of the switches, and how it keeps that true."""
