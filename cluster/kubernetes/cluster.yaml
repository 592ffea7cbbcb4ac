apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: robustdask
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
      containers:
        - name: scheduler
          image: robustdask:0.2.0
          # The operator retires workers through the HTTP port, which policy.yaml closes to everyone else.
          # It serves no dashboard, and none of the pages that show tasks or logs.
          args: [dask, scheduler, --protocol, tls, --port, "8786", --no-dashboard, --dashboard-address, ":8787"]
          env:
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: '["distributed.http.health", "distributed.http.scheduler.api"]'
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts: &mounts
            - {name: tls, mountPath: /etc/robustdask/tls, readOnly: true}
      volumes: &volumes
        - name: tls
          secret: {secretName: robustdask-tls, defaultMode: 288}  # 0440
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: robustdask
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
  worker:
    replicas: 10
    spec:
      automountServiceAccountToken: false
      securityContext: *user
      containers:
        - name: worker
          image: robustdask:0.2.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --protocol, tls, --nthreads, "4",
                 --memory-limit, 4GiB, --dashboard-address, "127.0.0.1:0"]
          env:
            # The operator would set a tcp:// address.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://robustdask-scheduler:8786"}
          envFrom:
            - secretRef: {name: robustdask-s3}
          resources:
            requests: {cpu: "4", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts: *mounts
      volumes: *volumes
