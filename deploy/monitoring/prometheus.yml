# Scrapes `dlp-ecu dashboard`. With several shards, list each one.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: dlp-ecu
    # Beyond loopback the dashboard needs its token:
    # authorization: {credentials_file: /etc/prometheus/dlp-ecu-token}
    static_configs:
      - targets: ["127.0.0.1:8080"]
