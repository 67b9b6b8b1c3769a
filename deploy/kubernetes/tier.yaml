# The sidecars that take the calls a gateway's own sidecar would answer late.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: policy-tier
spec:
  # No `replicas`: every apply would undo the autoscaler's choice.
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: tier}
  template:
    metadata:
      labels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: tier}
    spec:
      automountServiceAccountToken: false
      # The preStop sleep, then `grace` for the calls. The rest is for close(), which has no other limit.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: tier}
      containers:
        - name: sidecar
          image: gateway-sidecar
          args: [serve]
          env:
            - {name: SIDECAR_CONFIG, value: /etc/sidecar/sidecar.yaml}
            # The image sets this variable, which would outrank `contract` in that file.
            - {name: SIDECAR_CONTRACT, value: ""}
            # The home folder is read-only, and topic-guard must be able to download its model.
            - {name: HF_HOME, value: /tmp/huggingface}
            - {name: PYTHON_EXECUTOR_LISTEN, value: "0.0.0.0:9010"}
            - {name: SIDECAR_TLS_CERT, value: /etc/sidecar-tls/tls.crt}
            - {name: SIDECAR_TLS_KEY, value: /etc/sidecar-tls/tls.key}
            # Whoever can connect can run any policy with any params, so use a CA that signs nothing else.
            - {name: SIDECAR_TLS_CLIENT_CA, value: /etc/sidecar-tls/ca.crt}
            # One for each route and policy. Under stock's contract none is evicted, so leave room for edits.
            - {name: SIDECAR_INSTANCE_CACHE, value: "4096"}
          ports:
            - {name: grpc, containerPort: 9010}
            - {name: sidecar-metrics, containerPort: 9464}
          # Holds off the other probes while policies are imported.
          startupProbe:
            tcpSocket: {port: grpc}
            periodSeconds: 1
            failureThreshold: 120
          # Fails while a policy in the registry cannot load, or its workers keep crashing. It is a command
          # because the kubelet's gRPC probe has no TLS.
          readinessProbe:
            exec:
              command:
                - policy-sidecar
                - health
                - --target=localhost:9010
                - --tls-ca=/etc/sidecar-tls/ca.crt
                - --tls-cert=/etc/sidecar-tls/tls.crt
                - --tls-key=/etc/sidecar-tls/tls.key
            periodSeconds: 5
            timeoutSeconds: 5
          # Fails when native code freezes the interpreter, but not for a broken policy, which a restart
          # does not cure.
          livenessProbe:
            httpGet: {path: /metrics, port: sidecar-metrics}
            timeoutSeconds: 5
          # Serve on until the gateways have dropped this address: DNS may cache it for 30 s, and they look
          # it up every 10 s. A new pod waits as long for its first call, so a lower DNS TTL helps both.
          lifecycle:
            preStop:
              sleep: {seconds: 45}
          # No CPU limit, since throttling shows up in the tail latency. Give each policy in the process
          # lane its `workers`, or it starts one for each of the node's cores.
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /etc/sidecar, readOnly: true}
            - {name: tls, mountPath: /etc/sidecar-tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: settings, configMap: {name: policy-sidecar}}
        # Yours to supply: tls.crt, tls.key and ca.crt. The certificate names policy-tier and, for the probe,
        # localhost, and allows both server and client use.
        - {name: tls, secret: {secretName: policy-tier-tls, defaultMode: 0440}}
---
apiVersion: v1
kind: Service
metadata:
  name: policy-tier
spec:
  # Headless, so that gRPC sees every pod. A cluster IP would pin each gateway's connection to one.
  clusterIP: None
  selector: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: tier}
  ports:
    # DNS gives the pods' own addresses, so nothing maps this port: it must be the container's.
    - {name: grpc, port: 9010, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: policy-tier
spec:
  # Rounded up, so a small tier can still give up one pod.
  maxUnavailable: 10%
  # A policy that crashes on every pod must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: policy-sidecar, app.kubernetes.io/component: tier}
