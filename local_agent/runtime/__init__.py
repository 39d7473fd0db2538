"""The agent's process: its sockets, its files and its clock."""
