# A controller and three agents, whose switches are only tables. See docs/deployment.md.
#
#   docker compose up --build --detach
#   docker compose run --rm operator apply /srv/examples/cases/splittable-deadlock.json --old
#   docker compose run --rm operator apply /srv/examples/cases/splittable-deadlock.json

x-build: &build
  context: .
  dockerfile: deploy/Dockerfile
  args:
    BASE: ${EZSEGWAY_BASE:-python:3.11-slim}

x-confined: &confined
  build: *build
  depends_on:
    keys: {condition: service_completed_successfully}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Names that Docker does not know are asked of nobody.
  dns: 127.0.0.1

x-daemon: &daemon
  <<: *confined
  restart: unless-stopped

services:
  keys:
    build: *build
    user: "0:0"
    network_mode: none
    entrypoint: [sh, /srv/compose/provision.sh]
    command: [/srv/examples/cases/splittable-deadlock.json, /srv/compose/site.yaml, /srv/volumes]
    volumes:
      - ./deploy/compose:/srv/compose:ro
      - ./examples:/srv/examples:ro
      - controller:/srv/volumes/controller
      - operator:/srv/volumes/operator
      - s2:/srv/volumes/s2
      - s3:/srv/volumes/s3
      - s6:/srv/volumes/s6

  controller:
    <<: *daemon
    command: [controller, /srv/ezsegway/controller.json]
    volumes: ["controller:/srv/ezsegway"]

  s2:
    <<: *daemon
    command: [agent, /srv/ezsegway/s2.json]
    volumes: ["s2:/srv/ezsegway"]

  s3:
    <<: *daemon
    command: [agent, /srv/ezsegway/s3.json]
    volumes: ["s3:/srv/ezsegway"]

  s6:
    <<: *daemon
    command: [agent, /srv/ezsegway/s6.json]
    volumes: ["s6:/srv/ezsegway"]

  operator:
    <<: *confined
    profiles: [operator]
    command: [status]
    environment:
      EZSEGWAY_CONFIG: /srv/ezsegway/operator.json
    volumes:
      - operator:/srv/ezsegway:ro
      - ./examples:/srv/examples:ro

networks:
  default: {internal: true}

volumes:
  controller:
  operator:
  s2:
  s3:
  s6:
