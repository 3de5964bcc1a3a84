# From the project's root: docker build -f deploy/Dockerfile -t eddywatch .
FROM python:3.11.13-slim-bookworm AS build
RUN python -m venv /opt/eddywatch
COPY requirements/run.txt /src/run.txt
RUN /opt/eddywatch/bin/pip install --no-cache-dir --require-hashes -r /src/run.txt
COPY . /src
RUN /opt/eddywatch/bin/pip install --no-cache-dir --no-deps /src && /opt/eddywatch/bin/pip check

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/eddywatch /opt/eddywatch
# Kernels compiled for this machine's own processor would be compiled again on any other.
ENV PATH=/opt/eddywatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/eddywatch \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --user-group --no-create-home eddywatch \
    && install -d -o eddywatch -g eddywatch /data /var/cache/eddywatch
USER 10001:10001
WORKDIR /data
RUN eddywatch compile
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', 8080, timeout=5); c.request('GET', '/healthz', headers={'Authorization': 'Bearer ' + os.environ.get('EDDYWATCH_HTTP_TOKEN', '')}); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["eddywatch"]
CMD ["run", "/etc/eddywatch/site.toml", "--data", "/data"]
