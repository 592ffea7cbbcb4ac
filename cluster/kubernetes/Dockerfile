# From the repository's root: docker build -f cluster/kubernetes/Dockerfile -t robustdask:0.2.0 .
FROM python:3.11-slim
COPY pyproject.toml README.md constraints.txt /src/
COPY robustdask /src/robustdask
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[cluster]' \
    && useradd --create-home --uid 1000 robustdask
COPY cluster/dask.yaml /etc/dask/robustdask.yaml
USER 1000
WORKDIR /home/robustdask
# Compiled kernels ship in the image. They are read whichever user runs it, and on a read-only file system.
ENV NUMBA_CACHE_DIR=/home/robustdask/kernels
COPY cluster/warm-up.sh /src/
RUN sh /src/warm-up.sh && chmod -R a+rX /home/robustdask
