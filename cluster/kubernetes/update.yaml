apiVersion: batch/v1
kind: CronJob
metadata:
  name: robustdask-update
spec:
  schedule: "0 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 6
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: {operator: In, values: [1, 2]}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext: {runAsNonRoot: true, runAsUser: 1000}
          containers:
            # One day is too little work for a cluster, so the pod does it on its own cores.
            - name: update
              image: robustdask:0.2.0
              command: [sh, -c]
              args:
                - >-
                  day=$(date -u -d yesterday +%F);
                  exec robustdask update s3://balances/run.zarr "s3://balances/inbox/$day.csv"
                  --events "s3://balances/alerts/$day.csv" --overwrite --strict --workers 4 --json
              envFrom:
                - secretRef: {name: robustdask-s3}
                # It holds ROBUSTDASK_ALERTS_URL. Without it, a run in object storage keeps no alert log.
                - secretRef: {name: robustdask-alerts, optional: true}
              resources:
                requests: {cpu: "4", memory: 4Gi}
                limits: {memory: 4Gi}
