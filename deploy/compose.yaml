# An origin, a coordinator and six nodes in three tiers.
#
#   docker compose up --build
#   docker compose run --rm client drive --pattern '/photos/{i}.jpg' --objects 48
#
# The dashboard is at http://127.0.0.1:7420/, and the edges at ports 8081 to 8083. The token below
# is no secret: set ENROUTE_TOKEN before you publish any port beyond loopback.

x-environment: &environment
  ENROUTE_TOKEN: ${ENROUTE_TOKEN:-compose-example}
  ENROUTE_COORDINATOR: coordinator:7420
  ENROUTE_DATA_DIR: /data

x-enroute: &enroute
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    target: ${ENROUTE_BUILD:-source}
  environment: *environment
  read_only: true
  cap_drop: [ALL]

x-health: &health
  interval: 2s
  timeout: 5s
  retries: 30

x-node: &node
  <<: *enroute
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    origin: { condition: service_healthy }
    coordinator: { condition: service_healthy }
  healthcheck:
    <<: *health
    test: [CMD, enroute, health, "http://127.0.0.1:7421/readyz"]

services:
  origin:
    <<: *enroute
    command: origin --listen 0.0.0.0:9000 --images /data --generate
    volumes: ["origin:/data"]
    healthcheck:
      <<: *health
      test: [CMD, enroute, health, "http://127.0.0.1:9000/healthz"]
      # It paints its pictures first.
      start_period: 3m

  coordinator:
    <<: *enroute
    command: coordinator --config /etc/enroute/compose.toml
    restart: unless-stopped
    volumes: ["coordinator:/data", "./clusters:/etc/enroute:ro"]
    ports: ["127.0.0.1:${ENROUTE_DASHBOARD_PORT:-7420}:7420"]
    healthcheck:
      <<: *health
      test: [CMD, enroute, health, "http://127.0.0.1:7420/readyz"]

  shield:
    <<: *node
    command: node --name shield
    volumes: ["shield:/data"]

  europe:
    <<: *node
    command: node --name europe
    volumes: ["europe:/data"]

  america:
    <<: *node
    command: node --name america
    volumes: ["america:/data"]

  paris:
    <<: *node
    command: node --name paris
    volumes: ["paris:/data"]
    ports: ["127.0.0.1:${ENROUTE_PARIS_PORT:-8081}:8080"]

  warsaw:
    <<: *node
    command: node --name warsaw
    volumes: ["warsaw:/data"]
    ports: ["127.0.0.1:${ENROUTE_WARSAW_PORT:-8082}:8080"]

  boston:
    <<: *node
    command: node --name boston
    volumes: ["boston:/data"]
    ports: ["127.0.0.1:${ENROUTE_BOSTON_PORT:-8083}:8080"]

  client:
    <<: *enroute
    profiles: [client]
    command: status

volumes:
  origin:
  coordinator:
  shield:
  europe:
  america:
  paris:
  warsaw:
  boston:
