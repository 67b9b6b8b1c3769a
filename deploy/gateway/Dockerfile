# Swaps policy-sidecar into a gateway runtime image that you have built. See docs/gateway.md.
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
# The constraints keep each package that the policies already use at its version.
RUN grep '==' /app/python-libs/requirements-lock.txt > /tmp/constraints.txt \
    && PYTHONPATH=/tmp/pip python3 -m pip install --no-cache-dir \
       --target /app/sidecar-libs --constraint /tmp/constraints.txt /src

FROM ${GATEWAY_IMAGE}
COPY --from=libs /app/sidecar-libs /app/sidecar-libs
COPY deploy/gateway/main.py /app/python-executor/main.py
ENV PYTHONPATH="/app/python-libs:/app/python-executor:/app/sidecar-libs"
