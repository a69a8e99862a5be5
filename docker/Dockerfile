# From the root of the checkout:
#   docker build -f docker/Dockerfile -t fe2fft .
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/data" fe2fft
ARG BASE=debian:trixie-slim
FROM ${BASE}

# The compiler stays: FFCx compiles each form when it is first used.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3-venv python3-dev gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md /opt/source/
COPY fe2fft /opt/source/fe2fft
COPY demos /opt/source/demos
RUN python3 -m venv /opt/fe2fft \
    && /opt/fe2fft/bin/pip install --quiet --no-cache-dir --compile \
        --constraint /opt/source/constraints.txt "/opt/source[fenicsx]"

# The caches of compiled forms and solvers go to HOME, so it must be writable under any --user.
RUN useradd --uid 1000 --home-dir /home/fe2fft fe2fft \
    && install --directory --mode 1777 /home/fe2fft \
    && install --directory --owner fe2fft /data
ENV PATH=/opt/fe2fft/bin:/usr/local/bin:/usr/bin:/bin HOME=/home/fe2fft LANG=C.UTF-8
USER fe2fft
WORKDIR /data

CMD ["sh", "-c", "mpirun -n 2 fe2fft run /opt/source/demos/beam/case.toml -o results && fe2fft plot results"]
