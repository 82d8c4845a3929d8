# Opens the API and Grafana on every address of the nodes that run them: Swarm cannot publish on loopback alone.
#   deploy/swarm/deploy aimd -c deploy/swarm/publish.yml
version: "3.8"

services:
  # A node has the port only once, so the standby needs a second node.
  dispatcher:
    ports:
      - {target: 8000, published: 8000, mode: host}

  grafana:
    ports:
      - {target: 3000, published: 3000, mode: host}
