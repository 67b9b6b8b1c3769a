# The sidecar on its own, serving the ready-made policies. See docs/containers.md.
ARG PYTHON_VERSION=3.11

FROM python:${PYTHON_VERSION}-slim AS build
ARG EXTRAS=h2,policies
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY sidecar sidecar
COPY policies policies
RUN python -m venv /opt/sidecar \
    && /opt/sidecar/bin/pip install --no-cache-dir ".${EXTRAS:+[$EXTRAS]}"

FROM python:${PYTHON_VERSION}-slim
# A new volume takes its owner from the folder that it is mounted on.
RUN groupadd --gid 10001 sidecar \
    && useradd --no-log-init --uid 10001 --gid 10001 --no-create-home --shell /usr/sbin/nologin sidecar \
    && install -d -o 10001 -g 10001 -m 0750 /run/sidecar /var/lib/sidecar
COPY --from=build /opt/sidecar /opt/sidecar
# A variable and not a flag, so that the health check follows when the address is changed.
# `proxy` links this path to its private socket, so the same check serves that command.
ENV PATH="/opt/sidecar/bin:${PATH}" \
    PYTHON_EXECUTOR_LISTEN=/run/sidecar/sidecar.sock
# token-budget keeps its embedded store here.
ENV XDG_STATE_HOME=/var/lib/sidecar
# The user has no home folder, and topic-guard must be able to download its model.
ENV HF_HOME=/tmp/huggingface
# ONNX Runtime, on which topic-guard and upload-guard run, otherwise reports its use to Microsoft.
ENV ORT_DISABLE_TELEMETRY=1
USER 10001:10001
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s CMD ["policy-sidecar", "health"]
ENTRYPOINT ["policy-sidecar"]
CMD ["serve", "--ready-made"]
