# Two flows swap sides of a square. Neither side has room for both.
format: 1
name: square
network:
  controller: west
  links:
    - {a: west, b: north, capacity_mbps: 100, delay_ms: 2.5}
    - {a: north, b: east, capacity_mbps: 100, delay_ms: 4}
    - {a: west, b: south, capacity_mbps: 100, delay_ms: 3}
    - {a: south, b: east, capacity_mbps: 100, delay_ms: 3}
flows:
  - id: vidéo
    volume_mbps: 60
    old: [west, north, east]
    new: [west, south, east]
    match: {ipv4_dst: 10.0.1.0/24}
  - id: backup
    volume_mbps: 60
    old: [west, south, east]
    new: [west, north, east]
    match: {ipv4_dst: 10.0.2.0/24}
