# For Compose, Swarm and Kubernetes alike: in each, a service's name resolves to all of its replicas.
global:
  scrape_interval: 2s
  evaluation_interval: 2s

rule_files: [rules.yml, alerts.yml]

scrape_configs:
  - job_name: dispatcher
    dns_sd_configs:
      - {names: [dispatcher], type: A, port: 8000, refresh_interval: 2s}
  - job_name: worker
    dns_sd_configs:
      - {names: [worker], type: A, port: 8000, refresh_interval: 2s}
  - job_name: loadgen
    dns_sd_configs:
      - {names: [loadgen], type: A, port: 8000, refresh_interval: 2s}
  # Only CPU mode adds such a file, so nothing looks for an actuator that is not there.
  - job_name: actuator
    file_sd_configs:
      - files: [actuator-*.yml]
