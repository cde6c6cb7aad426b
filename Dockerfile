FROM python:3.12-slim AS base
# Kernels are compiled for any processor of the image's architecture, not for the machine that builds it.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    PATH=/opt/nowcast/bin:$PATH

FROM base AS build
COPY . /source
RUN sh /source/docker/build.sh /source /opt/nowcast

FROM base
COPY --from=build /opt/nowcast /opt/nowcast
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["/opt/nowcast/bin/entrypoint"]
CMD ["--help"]
