# Traffic between the hosts on s1 and s4 moves from the path by s2 to that by s3.
format: 1
name: move
network:
  links:
    - {a: s1, b: s2, capacity_mbps: 10, delay_ms: 1}
    - {a: s1, b: s3, capacity_mbps: 10, delay_ms: 1}
    - {a: s2, b: s4, capacity_mbps: 10, delay_ms: 1}
    - {a: s3, b: s4, capacity_mbps: 10, delay_ms: 1}
flows:
  - {id: there, volume_mbps: 1, match: {ipv4_dst: 10.0.0.4}, old: [s1, s2, s4], new: [s1, s3, s4]}
  - {id: back, volume_mbps: 1, match: {ipv4_dst: 10.0.0.1}, old: [s4, s2, s1], new: [s4, s3, s1]}
