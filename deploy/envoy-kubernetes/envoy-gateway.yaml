# Sends the requests of the Gateway `eg`, in the namespace `default`, to the sidecars. See docs/proxy.md.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: EnvoyExtensionPolicy
metadata:
  name: policy-sidecar
  namespace: default
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: Gateway, name: eg}
  extProc:
    - backendRefs:
        - {name: policy-sidecar, namespace: policy-sidecar, port: 9010}
      # Longer than the sidecar's `timeout`, so that it is the sidecar that reports a late policy.
      messageTimeout: 61s
      failOpen: false
      # Envoy Gateway sends only what is named here. This mode serves both whole bodies and streams.
      processingMode:
        request: {body: FullDuplexStreamed, attributes: [source.address]}
        response: {body: FullDuplexStreamed}
      metadata:
        writableNamespaces: [policy_sidecar]
      backendSettings:
        http2: {maxConcurrentStreams: 1000}
        circuitBreaker: {maxParallelRequests: 16384, maxPendingRequests: 16384}
        healthCheck:
          active:
            type: GRPC
            grpc: {service: envoy.service.ext_proc.v3.ExternalProcessor}
            interval: 500ms
            timeout: 2s
            healthyThreshold: 1
            unhealthyThreshold: 1
---
apiVersion: gateway.networking.k8s.io/v1beta1
kind: ReferenceGrant
metadata:
  name: policy-sidecar
  namespace: policy-sidecar
spec:
  from:
    - {group: gateway.envoyproxy.io, kind: EnvoyExtensionPolicy, namespace: default}
  to:
    - {group: "", kind: Service, name: policy-sidecar}
