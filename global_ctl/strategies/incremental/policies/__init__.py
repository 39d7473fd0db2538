"""Policies of prioritised wildcard rules, from their rules to the steps that change the switches.

headers   sets of packets
policy    a policy's rules, and what they do with a set of packets
slicing   a change of policy, cut into slices
entries   a policy as the entries that switches hold
edge      the entries by which each slice enters, and can be moved alone
tables    the steps from the entries in force to a new policy's
listing   the rounds, by the numbers of the scenario's rules
"""
