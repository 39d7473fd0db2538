"""The most that an input may hold. docs/formats.md states the same."""

MAX_FILE_BYTES = 256 * 2**20
MAX_DEPTH = 64
MAX_FLOWS = 1_000_000
MAX_LINKS = 1_000_000
MAX_CSV_LINES = 2_000_000
MAX_AMOUNT = 1e9
"""For Mbps and milliseconds alike."""
MAX_ALIAS_GROWTH = 100
"""How many times larger its aliases may make a YAML file."""
MAX_PRIORITY = 65535
