# A gateway with the sidecar in its pod. If you deploy the gateway another way, copy into that pod the
# labels, the fsGroup, the sidecar, the volumes and mounts, and the last --pol.config.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: policy-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: gateway}
    spec:
      automountServiceAccountToken: false
      # The router drains for 15 s. Only then is the sidecar stopped: `grace` for calls, the rest for close().
      terminationGracePeriodSeconds: 45
      securityContext:
        # The user of both images. The socket's mode is 660.
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: sidecar
          image: gateway-sidecar
          # A native sidecar: it serves before the engine starts, outlives it, and restarts on its own.
          restartPolicy: Always
          args: [serve]
          env:
            - {name: SIDECAR_CONFIG, value: /etc/sidecar/sidecar.yaml}
            # The image sets this variable, which would outrank `contract` in that file.
            - {name: SIDECAR_CONTRACT, value: ""}
            # The home folder is read-only, and topic-guard must be able to download its model.
            - {name: HF_HOME, value: /tmp/huggingface}
            - {name: PYTHON_EXECUTOR_LISTEN, value: /run/sidecar/sidecar.sock}
            - {name: SIDECAR_UPSTREAM, value: "policy-tier:9010"}
            - {name: SIDECAR_UPSTREAM_CA, value: /etc/sidecar-tls/ca.crt}
            - {name: SIDECAR_UPSTREAM_CERT, value: /etc/sidecar-tls/tls.crt}
            - {name: SIDECAR_UPSTREAM_KEY, value: /etc/sidecar-tls/tls.key}
          ports:
            - {name: sidecar-metrics, containerPort: 9464}
          # It names the service, which is up even if a policy is broken: a restart would not cure that.
          startupProbe:
            exec:
              command: [policy-sidecar, health, --service=wso2.gateway.python.v1alpha2.PythonExecutorService]
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 120
          # Fails while a policy in the registry cannot load, so a rollout of a broken image stops at its
          # first pods.
          readinessProbe:
            exec:
              command: [policy-sidecar, health, --service, registry]
            periodSeconds: 5
            timeoutSeconds: 5
          # Fails when native code freezes the interpreter, but not for a broken policy.
          livenessProbe:
            httpGet: {path: /metrics, port: sidecar-metrics}
            timeoutSeconds: 5
          # The same as a tier pod's, since demand is counted in replicas of this size.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: socket, mountPath: /run/sidecar}
            - {name: settings, mountPath: /etc/sidecar, readOnly: true}
            - {name: tls, mountPath: /etc/sidecar-tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      containers:
        # Its entrypoint still starts the stock executor, which gets no calls.
        - name: gateway
          image: gateway-runtime
          args: [--pol.config, /etc/policy-engine/config.toml, --pol.config, /etc/sidecar/engine.toml]
          env:
            - {name: GATEWAY_CONTROLLER_HOST, value: gateway-controller}
            # The router cannot drain without its admin port, which stays on loopback.
            - {name: ROUTER_ADMIN_ENABLED, value: "true"}
            - {name: ROUTER_DRAIN_TIME_SECONDS, value: "15"}
          ports:
            - {name: http, containerPort: 8080}
            - {name: https, containerPort: 8443}
          readinessProbe:
            exec:
              command: [health-check.sh]
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: socket, mountPath: /run/sidecar}
            - {name: settings, mountPath: /etc/sidecar, readOnly: true}
            - {name: gateway-config, mountPath: /etc/policy-engine, readOnly: true}
      volumes:
        # Also holds the receipts that let instance ids outlive a restart of the sidecar.
        - {name: socket, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - {name: settings, configMap: {name: policy-sidecar}}
        # Yours to supply: the gateway's config.toml.
        - {name: gateway-config, configMap: {name: gateway-config}}
        # Yours to supply: a client certificate in tls.crt and tls.key, and the tier's CA in ca.crt.
        - {name: tls, secret: {secretName: policy-gateway-tls, defaultMode: 0440}}
