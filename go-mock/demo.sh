#!/usr/bin/env bash
# Runs the sidecar and the mock gateway until Ctrl-C. docs/go-mock.md lists the variables.
set -euo pipefail
here="$(cd "$(dirname "$0")" && pwd)"
sidecar="${SIDECAR_COMMAND:-$here/../.venv/bin/policy-sidecar}"
go_mock="${GO_MOCK:-$here/bin/go-mock}"
listen="${DEMO_HOST:-127.0.0.1}:${DEMO_PORT:-8080}"

if [[ -z "${GO_MOCK:-}" ]]; then
  go build -C "$here" -o "$go_mock" .
fi

folder="$(mktemp -d)"
pids=()
stop() {
  trap '' INT TERM
  # The gateway goes first, while the sidecar can still close its policies.
  for ((i = ${#pids[@]} - 1; i >= 0; i--)); do
    kill "${pids[i]}" 2>/dev/null || true
    wait "${pids[i]}" 2>/dev/null || true
  done
  rm -rf "$folder"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

check_running() {
  for pid in "${pids[@]}"; do
    kill -0 "$pid" 2>/dev/null || { echo "The demo stopped: see the messages above." >&2; exit 1; }
  done
}

# Process groups of their own keep Ctrl-C from reaching both at once.
set -m
"$sidecar" serve --listen "$folder/sidecar.sock" --ready-made --log-level "${LOG_LEVEL:-warning}" </dev/null &
pids+=($!)
"$go_mock" gateway --listen "$listen" --target "unix://$folder/sidecar.sock" \
  --chain "${DEMO_CHAIN:-$here/examples/chain.json}" </dev/null 2> >(trap '' INT; tee "$folder/gateway.log" >&2) &
pids+=($!)
set +m

until url="$(grep -so 'listening on .*' "$folder/gateway.log")"; do
  check_running
  sleep 0.1
done
url="${url#listening on }"

cat <<EOF

The backend echoes what it gets. Try these in another terminal, and press Ctrl-C here to stop.

  # header-edit adds x-tier and drops the cookie
  curl -i $url/orders -H 'cookie: secret'

  # json-transform edits the request, and pii-mask hides the address in the response
  curl $url/orders -d '{"name": "Ada", "email": "ada@example.com", "debug": true}'

  # json-schema refuses a name that is too short
  curl -i $url/orders -d '{"name": "A"}'

  # pii-mask works on a stream that arrives eight bytes at a time
  curl -N $url/stream

EOF

while true; do
  check_running
  sleep 0.5
done
