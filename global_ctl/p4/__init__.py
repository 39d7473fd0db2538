"""The controller's side of the P4 program. Only `runtime` does I/O."""
