FROM python:3.11-slim AS build
ARG EXTRAS=s3
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY core core
COPY worker worker
COPY app app
RUN python -m venv /opt/trellis && /opt/trellis/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM python:3.11-slim
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 1000 --create-home trellis \
    && install --directory --owner trellis /data /blobs /var/cache/trellis
COPY --from=build /opt/trellis /opt/trellis
ENV PATH=/opt/trellis/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/trellis \
    TRELLIS_DATA_DIR=/data \
    TRELLIS_LISTEN_HOST=0.0.0.0 \
    TRELLIS_LISTEN_PORT=8000
USER 1000
WORKDIR /data
RUN ["python", "-c", "from trellis_hmm.core.warm_up import warm_up; warm_up()"]
EXPOSE 8000
ENTRYPOINT ["trellis-hmm"]
CMD ["serve"]
