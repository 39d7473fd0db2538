# With --force, this withdraws every flow.
format: 1
name: withdraw
network:
  links:
    - {a: s1, b: s2, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s1, b: s3, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s2, b: s4, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s3, b: s4, capacity_mbps: 100, delay_ms: 0.1}
flows: []
