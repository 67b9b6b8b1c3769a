# Two images, both made from a gateway runtime image that you have built with your policies:
#   the default target is that gateway with policy-sidecar swapped in (docs/gateway.md);
#   `--target sidecar` runs only the sidecar, with the gateway's policies (docs/containers.md).
ARG GATEWAY_IMAGE=gateway-runtime:local

# The gateway's own image, so that the packages match its Python and its C library.
FROM ${GATEWAY_IMAGE} AS libs
# Only files are taken from this stage, so root goes no further.
# hadolint ignore=DL3002
USER 0
# The base image decides which versions exist.
# hadolint ignore=DL3008,DL3013
RUN apt-get update && apt-get install -y --no-install-recommends python3-pip \
    && python3 -m pip install --no-cache-dir --target /tmp/pip pip
COPY . /src
ARG EXTRAS=
# The policies' packages come first on the path, so the sidecar has to work with those very versions.
# If one is too old, pip fails and names it.
RUN python3 /src/deploy/gateway/constraints.py /app/python-libs > /tmp/constraints.txt \
    && PYTHONPATH=/tmp/pip python3 -m pip install --no-cache-dir \
       --target /app/sidecar-libs --constraint /tmp/constraints.txt "/src[h2${EXTRAS:+,$EXTRAS}]"

FROM ${GATEWAY_IMAGE} AS swapped
COPY --from=libs /app/sidecar-libs /app/sidecar-libs
COPY deploy/gateway/main.py /app/python-executor/main.py
ENV PYTHONPATH="/app/python-libs:/app/python-executor:/app/sidecar-libs" \
    PATH="${PATH}:/app/sidecar-libs/bin" \
    SIDECAR_DEFAULT_TRANSPORT=h2
# The policies were tested on the stock executor. An empty SIDECAR_CONTRACT leaves the choice to a config file.
ENV SIDECAR_CONTRACT=stock
# ONNX Runtime, on which topic-guard and upload-guard run, otherwise reports its use to Microsoft.
ENV ORT_DISABLE_TELEMETRY=1

# It shares the gateway's layers, so its Python, registry and packages cannot differ from the gateway's.
FROM swapped AS sidecar
USER 0
# A new volume takes its owner from the folder that it is mounted on.
RUN install -d -o 10001 -g 10001 -m 0750 /run/sidecar
USER 10001:10001
# A variable and not a flag, so that the health check follows when the address is changed.
ENV PYTHON_EXECUTOR_LISTEN=/run/sidecar/sidecar.sock
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["policy-sidecar", "health"]
# Started through main.py as in the gateway, so that imports search the same folders in the same order.
ENTRYPOINT ["/usr/bin/tini", "--", "python3", "/app/python-executor/main.py"]
CMD ["serve"]

# Last, so that it is the default target.
FROM swapped AS gateway
