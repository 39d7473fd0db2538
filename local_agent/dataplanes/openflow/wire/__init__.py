"""Speaking OpenFlow, whatever is said.

codec        os-ken's messages, without the rest of os-ken
flows        flow entries, packed and read by hand
transport    reaching the switch, or being reached by it
connection   requests, barriers, errors and echoes
"""
