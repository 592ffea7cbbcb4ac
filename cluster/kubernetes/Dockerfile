# From the repository's root: docker build -f cluster/kubernetes/Dockerfile -t robustdask:0.1.0 .
FROM python:3.11-slim
COPY pyproject.toml README.md constraints.txt /src/
COPY robustdask /src/robustdask
RUN pip install --no-cache-dir --constraint /src/constraints.txt '/src[cluster]' \
    && useradd --create-home --uid 1000 robustdask
COPY cluster/dask.yaml /etc/dask/robustdask.yaml
USER 1000
WORKDIR /home/robustdask
# This compiles the kernels. A pod on another kind of processor compiles its own.
RUN robustdask demo /tmp/demo && rm -r /tmp/demo
