# From the repository's root: docker build --file deploy/Dockerfile --tag ezsegway .
# BASE is any image with glibc and a python3, 3.11 or later, that has venv.
ARG BASE=python:3.11-slim
FROM ${BASE}

# These come first, since some storage drivers read every file of the image at each step.
ENV PATH=/opt/ezsegway/bin:$PATH
ENTRYPOINT ["ezsegway"]
CMD ["--help"]
COPY . /src

# Running the commands once compiles just the modules that they load.
RUN python3 -m venv /opt/ezsegway && pip install --no-cache-dir --no-compile /src && rm -r /src \
    && ezsegway --help >/dev/null && ezsegway-agent --help >/dev/null
USER 7400:7400
