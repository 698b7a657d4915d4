FROM python:3.11.14-slim-bookworm AS base
COPY deploy/docker/with-kernels /usr/local/bin/
ENV PATH=/opt/shiftlight/bin:$PATH

FROM base AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY service service
# The linter takes the local project for an unpinned package.
# hadolint ignore=DL3013
RUN python -m venv /opt/shiftlight \
    && pip install --no-cache-dir ".[avro]" \
    && NUMBA_CACHE_DIR=/opt/shiftlight/kernels with-kernels \
        python -c "from shiftlight._stream import compile_kernels; compile_kernels()" \
    && NUMBA_CACHE_DIR=/opt/shiftlight/kernels with-kernels \
        python -c "from shiftlight._ingest.precompile import compile_readers; compile_readers()" \
    && chmod -R a+rX /opt/shiftlight/kernels

FROM base
COPY --from=build /opt/shiftlight /opt/shiftlight
ENV SHIFTLIGHT_LISTEN=0.0.0.0:9850 \
    NUMBA_CACHE_DIR=/tmp/shiftlight-kernels \
    PYTHONUNBUFFERED=1
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
EXPOSE 9850
HEALTHCHECK --interval=15s --timeout=10s --start-period=60s CMD ["python", "-c", \
    "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['SHIFTLIGHT_LISTEN'].split(':')[-1])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["with-kernels", "shiftlight"]
CMD ["serve"]
