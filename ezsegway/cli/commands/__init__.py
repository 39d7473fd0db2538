"""The commands. All are imported at start, so each imports what is slow only when it runs."""
