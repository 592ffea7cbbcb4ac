# The scheduler's HTTP port has no login, and can retire workers. So only the operator may reach it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: robustdask-scheduler
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: robustdask
      dask.org/component: scheduler
  policyTypes: [Ingress]
  ingress:
    # TLS decides who may use this one.
    - ports:
        - {protocol: TCP, port: 8786}
    - ports:
        - {protocol: TCP, port: 8787}
      from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
