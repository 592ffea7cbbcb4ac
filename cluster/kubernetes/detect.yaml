apiVersion: batch/v1
kind: Job
metadata:
  name: robustdask-detect
spec:
  # Each new pod resumes the run. Bad input and wrong usage are not tried again.
  backoffLimit: 6
  podFailurePolicy:
    rules:
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2]}
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
      containers:
        - name: detect
          image: robustdask:0.2.0
          args: [robustdask, detect, "s3://balances/bank.zarr", --out, "s3://balances/run.zarr",
                 --events, "s3://balances/events.parquet", --scheduler, "tls://robustdask-scheduler:8786", --json]
          envFrom:
            - secretRef: {name: robustdask-s3}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /etc/robustdask/tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: robustdask-tls, defaultMode: 288}  # 0440
