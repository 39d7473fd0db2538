# Four Open vSwitch containers with an agent in each, a controller and two hosts.
# `python3 -m deploy.compose.ovs.demo` runs it. See docs/deployment.md.
#
#           s2
#          /  \
#   h1 - s1    s4 - h2
#          \  /
#           s3
#
# Each link is a network of its own, a /29 of the /24 that EZSEGWAY_LINKS begins. A container's
# LINKS are NEIGHBOUR=ADDRESS, in the order of a switch's ports.

x-confined: &confined
  image: ${COMPOSE_PROJECT_NAME:-ezsegway}-service
  pull_policy: never
  depends_on:
    keys: {condition: service_completed_successfully}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Names that Docker does not know are asked of nobody.
  dns: 127.0.0.1

x-switch: &switch
  <<: *confined
  image: ${COMPOSE_PROJECT_NAME:-ezsegway}-switch
  restart: unless-stopped
  entrypoint: [bash, /srv/compose/switch.sh]
  # The first two are for the ports, and the others to start the agent with none.
  cap_add: [NET_ADMIN, NET_RAW, SETUID, SETGID]
  devices: [/dev/net/tun]
  tmpfs: [/run, /tmp]

x-host: &host
  <<: *confined
  image: ${COMPOSE_PROJECT_NAME:-ezsegway}-switch
  restart: unless-stopped
  entrypoint: [bash, /srv/compose/host.sh]
  cap_add: [NET_ADMIN, NET_RAW]
  volumes: [".:/srv/compose:ro"]

services:
  keys:
    image: ${COMPOSE_PROJECT_NAME:-ezsegway}-service
    build: &build
      context: ../../..
      dockerfile: deploy/Dockerfile
      args:
        BASE: ${EZSEGWAY_BASE:-python:3.11-slim}
    user: "0:0"
    network_mode: none
    entrypoint: [sh, /srv/compose/provision.sh]
    command: [/srv/compose/ovs/reroute.yaml, /srv/compose/ovs/site.yaml, /srv/volumes]
    volumes:
      - ..:/srv/compose:ro
      - controller:/srv/volumes/controller
      - operator:/srv/volumes/operator
      - s1:/srv/volumes/s1
      - s2:/srv/volumes/s2
      - s3:/srv/volumes/s3
      - s4:/srv/volumes/s4

  controller:
    <<: *confined
    restart: unless-stopped
    command: [controller, /srv/ezsegway/controller.json]
    volumes: ["controller:/srv/ezsegway"]
    networks: [management]

  operator:
    <<: *confined
    entrypoint: [bash, -c, "trap exit TERM; sleep infinity & wait"]
    working_dir: /srv/compose
    environment:
      EZSEGWAY_CONFIG: /srv/ezsegway/operator.json
    volumes: ["operator:/srv/ezsegway:ro", ".:/srv/compose:ro"]
    networks: [management]

  s1:
    <<: *switch
    build: {<<: *build, dockerfile: deploy/compose/ovs/Dockerfile}
    command: [/srv/ezsegway/s1.json]
    volumes: ["s1:/srv/ezsegway:ro", ".:/srv/compose:ro"]
    environment:
      LINKS: >-
        s2=${EZSEGWAY_LINKS:-198.18.74}.3
        s3=${EZSEGWAY_LINKS:-198.18.74}.11
        h1=${EZSEGWAY_LINKS:-198.18.74}.34
    networks:
      management: {}
      s1-s2: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.2"}
      s1-s3: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.10"}
      h1-s1: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.35"}

  s2:
    <<: *switch
    command: [/srv/ezsegway/s2.json]
    volumes: ["s2:/srv/ezsegway:ro", ".:/srv/compose:ro"]
    environment:
      LINKS: >-
        s1=${EZSEGWAY_LINKS:-198.18.74}.2
        s4=${EZSEGWAY_LINKS:-198.18.74}.19
    networks:
      management: {}
      s1-s2: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.3"}
      s2-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.18"}

  s3:
    <<: *switch
    command: [/srv/ezsegway/s3.json]
    volumes: ["s3:/srv/ezsegway:ro", ".:/srv/compose:ro"]
    environment:
      LINKS: >-
        s1=${EZSEGWAY_LINKS:-198.18.74}.10
        s4=${EZSEGWAY_LINKS:-198.18.74}.27
    networks:
      management: {}
      s1-s3: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.11"}
      s3-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.26"}

  s4:
    <<: *switch
    command: [/srv/ezsegway/s4.json]
    volumes: ["s4:/srv/ezsegway:ro", ".:/srv/compose:ro"]
    environment:
      LINKS: >-
        s2=${EZSEGWAY_LINKS:-198.18.74}.18
        s3=${EZSEGWAY_LINKS:-198.18.74}.26
        h2=${EZSEGWAY_LINKS:-198.18.74}.42
    networks:
      management: {}
      s2-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.19"}
      s3-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.27"}
      h2-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.43"}

  h1:
    <<: *host
    command: ["1", "2"]
    environment:
      LINKS: >-
        s1=${EZSEGWAY_LINKS:-198.18.74}.35
    networks:
      h1-s1: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.34"}

  h2:
    <<: *host
    command: ["2", "1"]
    environment:
      LINKS: >-
        s4=${EZSEGWAY_LINKS:-198.18.74}.43
    networks:
      h2-s4: {ipv4_address: "${EZSEGWAY_LINKS:-198.18.74}.42"}

networks:
  management: {internal: true}
  s1-s2:
    <<: &link
      internal: true
      # Room for a host's 1,500 bytes, a tag and the tunnel's headers.
      driver_opts: {com.docker.network.driver.mtu: 1600}
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.0/29"]}
  s1-s3:
    <<: *link
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.8/29"]}
  s2-s4:
    <<: *link
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.16/29"]}
  s3-s4:
    <<: *link
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.24/29"]}
  h1-s1:
    <<: *link
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.32/29"]}
  h2-s4:
    <<: *link
    ipam: {config: [subnet: "${EZSEGWAY_LINKS:-198.18.74}.40/29"]}

volumes:
  controller:
  operator:
  s1:
  s2:
  s3:
  s4:
