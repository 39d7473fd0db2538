switches:
  s1:
    dataplane_options: {connect: "grpc:127.0.0.1:9551", device_id: 1}
    ports: {s2: 2, s3: 3}
    hosts: [{port: 1, match: {ipv4_dst: 10.0.0.1}}]
  s2:
    dataplane_options: {connect: "grpc:127.0.0.1:9552", device_id: 2}
    ports: {s1: 2, s4: 3}
  s3:
    dataplane_options: {connect: "grpc:127.0.0.1:9553", device_id: 3}
    ports: {s1: 2, s4: 3}
  s4:
    dataplane_options: {connect: "grpc:127.0.0.1:9554", device_id: 4}
    ports: {s2: 2, s3: 3}
    hosts: [{port: 1, match: {ipv4_dst: 10.0.0.4}}]
