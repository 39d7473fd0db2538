"""The search for a ranked order.

An update run backward is an update too: new lanes become old ones, and the target's free capacity
becomes the start's. So everything here works from either end, given by `side`.

Every search is bounded by the work done and never by the clock, so one input gives one plan.
"""
