#!/usr/bin/env bash
# Regenerates executorpb/ from the contract. PYTHON names an interpreter that has grpcio-tools.
set -euo pipefail
cd "$(dirname "$0")"

package="$(go list -m)/executorpb"
options="paths=source_relative,Mexecutor.proto=$package"
"${PYTHON:-../.venv/bin/python}" -m grpc_tools.protoc --proto_path=../proto \
  --plugin=protoc-gen-go="$(go tool -n protoc-gen-go)" --go_out="$options:executorpb" \
  --plugin=protoc-gen-go-grpc="$(go tool -n protoc-gen-go-grpc)" --go-grpc_out="$options:executorpb" \
  executor.proto
