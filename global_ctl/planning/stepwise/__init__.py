"""Updates in steps found by linear programming: what `zupdate` and `time-aware` share.

Each path of a flow is a lane with rules of its own, so in a step the flow changes only its split
at its first switch, in one rule change. A `Problem` says which mixes of one state and the next a
link may meet, a `StepProgram` finds the states, and `search` puts them on weights that the switches
can honour.
"""
