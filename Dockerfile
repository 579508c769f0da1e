ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
 && apt-get install -y --no-install-recommends python3 ca-certificates tzdata fonts-dejavu-core \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/*

FROM python AS build
RUN apt-get update && apt-get install -y --no-install-recommends python3-venv
COPY pyproject.toml hatch_build.py constraints.txt README.md /src/
# The version names this commit, if it is given.
ARG PEGO_COMMIT
COPY gateway /src/gateway
# A 32-bit system on a 64-bit kernel calls itself aarch64, and would be sent to compile uvloop.
# Bookworm's own pip finds no wheels under the name that setarch gives it.
RUN python3 -m venv /opt/pego-gateway \
 && if [ "$(getconf LONG_BIT)" = 32 ]; then \
      /opt/pego-gateway/bin/pip install --no-cache-dir --upgrade pip && as_32_bit="setarch linux32"; \
    fi \
 && ${as_32_bit:-} /opt/pego-gateway/bin/pip install --no-cache-dir --prefer-binary --constraint /src/constraints.txt /src \
 && /opt/pego-gateway/bin/pip uninstall --yes pip setuptools

FROM python
RUN useradd --uid 10001 --user-group --groups dialout,plugdev --home-dir /var/lib/pego-gateway pego-gateway \
 && install -d -o pego-gateway -g pego-gateway /var/lib/pego-gateway /etc/pego-gateway
# A new named volume on this folder starts with this file, and the site is then set up from the page.
COPY --chown=pego-gateway:pego-gateway config/first-start.yaml /etc/pego-gateway/config.yaml
COPY --from=build /opt/pego-gateway /opt/pego-gateway
ENV PATH=/opt/pego-gateway/bin:/usr/bin:/bin STATE_DIRECTORY=/var/lib/pego-gateway
USER pego-gateway
VOLUME /var/lib/pego-gateway
HEALTHCHECK --interval=60s --timeout=20s --start-period=20s CMD ["pego-gateway", "health"]
ENTRYPOINT ["pego-gateway"]
CMD ["run", "--last-good", "/var/lib/pego-gateway/last-good.yaml"]
