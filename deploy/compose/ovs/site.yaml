# Each address is the name of a service in docker-compose.yml, and the ports follow its LINKS.
controller: {address: controller}
switches:
  s1:
    address: s1
    dataplane: openflow
    ports: {s2: 1, s3: 2}
    hosts: [{port: 3, match: {ipv4_dst: 10.0.0.1}}]
  s2: {address: s2, dataplane: openflow, ports: {s1: 1, s4: 2}}
  s3: {address: s3, dataplane: openflow, ports: {s1: 1, s4: 2}}
  s4:
    address: s4
    dataplane: openflow
    ports: {s2: 1, s3: 2}
    hosts: [{port: 3, match: {ipv4_dst: 10.0.0.2}}]
