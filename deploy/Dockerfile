# From the repository's root: docker build --file deploy/Dockerfile --tag ezsegway .
# BASE is any image with glibc and a python3, 3.11 or later, that has venv.
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /src
RUN python3 -m venv /opt/ezsegway && /opt/ezsegway/bin/pip install --no-cache-dir /src

FROM ${BASE}
COPY --from=build /opt/ezsegway /opt/ezsegway
ENV PATH=/opt/ezsegway/bin:$PATH
USER 7400:7400
ENTRYPOINT ["ezsegway"]
CMD ["--help"]
