# From the repository's top level: docker build -f deploy/Dockerfile -t gridparley .
FROM python:3.12-slim-bookworm
RUN apt-get update \
    && apt-get install --yes --no-install-recommends prosody lua-unbound \
    && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src
WORKDIR /work
ENTRYPOINT ["gridparley"]
