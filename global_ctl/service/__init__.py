"""The long-lived controller. Only `daemon` and `metrics` touch sockets or read a clock."""
