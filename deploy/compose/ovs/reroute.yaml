# The traffic between h1 and h2 moves from s2 to s3.
format: 1
name: reroute
network:
  links:
    - {a: s1, b: s2, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s1, b: s3, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s2, b: s4, capacity_mbps: 100, delay_ms: 0.1}
    - {a: s3, b: s4, capacity_mbps: 100, delay_ms: 0.1}
flows:
  - {id: to-h2, volume_mbps: 1, match: {ipv4_dst: 10.0.0.2}, old: [s1, s2, s4], new: [s1, s3, s4]}
  - {id: to-h1, volume_mbps: 1, match: {ipv4_dst: 10.0.0.1}, old: [s4, s2, s1], new: [s4, s3, s1]}
