"""P4Runtime connections to BMv2. All but `config` and `events` need the `p4` extra."""
