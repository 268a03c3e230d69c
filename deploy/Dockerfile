# From the repository's top level: docker build -f deploy/Dockerfile -t gridparley .
# BASE may be any Debian 12 image with Python 3.11 to 3.13 and its venv module.
ARG BASE=python:3.12-slim-bookworm
FROM $BASE
RUN apt-get update \
    && apt-get install --yes --no-install-recommends prosody lua-unbound \
    && rm -rf /var/lib/apt/lists/*
# The whole tree, since gridparley/ holds links to agents/, protocols/ and deploy/ beside it.
COPY . /src
RUN python3 -m venv /opt/gridparley \
    && /opt/gridparley/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && useradd --uid 1000 --user-group --create-home gridparley \
    && install --directory --owner gridparley --group gridparley /work
ENV PATH=/opt/gridparley/bin:$PATH
USER 1000:1000
WORKDIR /work
ENTRYPOINT ["gridparley"]
CMD ["--help"]
