# Dask's configuration for the scheduler, the workers and the clients. Install it in /etc/dask/.
distributed:
  comm:
    require-encryption: true
    tls:
      ca-file: /etc/robustdask/tls/ca.pem
      scheduler:
        cert: /etc/robustdask/tls/member.pem
        key: /etc/robustdask/tls/member.key
      worker:
        cert: /etc/robustdask/tls/member.pem
        key: /etc/robustdask/tls/member.key
      client:
        cert: /etc/robustdask/tls/member.pem
        key: /etc/robustdask/tls/member.key
  worker:
    memory:
      # Keep balances out of the workers' temporary folders. A worker that is short of memory pauses instead.
      target: false
      spill: false
