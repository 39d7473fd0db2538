# Open vSwitch, the agent, and the tools of a host. BASE is as for deploy/Dockerfile, with apt.
ARG BASE=python:3.11-slim
FROM ${BASE}

COPY . /src
# The libraries are those of `ezsegway bundle`.
RUN apt-get update && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ethtool iproute2 iputils-ping openvswitch-switch \
    && apt-get clean && python3 -m venv /opt/ezsegway \
    && /opt/ezsegway/bin/pip install --no-cache-dir --no-compile --no-deps \
        /src msgspec netaddr os-ken pyzmq \
    && ln -s /opt/ezsegway/bin/ezsegway-agent /usr/local/bin/ \
    && /opt/ezsegway/bin/python -c "import local_agent.runtime.daemon, local_agent.dataplanes.openflow" \
    && rm -r /src /var/lib/apt/lists/*
