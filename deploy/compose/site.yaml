# Each address is the name of a service in docker-compose.yml.
controller: {address: controller}
switches:
  s2: {address: s2}
  s3: {address: s3}
  s6: {address: s6}
