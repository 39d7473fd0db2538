"""The controller's side of the P4 program: its packets, and a plan turned into them."""
