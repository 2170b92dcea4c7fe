# docker compose up --build --scale worker=2
name: melo

x-melo: &melo
  build: .
  init: true
  restart: unless-stopped
  # Longer than MELO_DRAIN_SECONDS, so that running jobs can end.
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:8-alpine
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory
      - 2gb
      - --maxmemory-policy
      - noeviction
    user: redis
    restart: unless-stopped
    volumes:
      - jobs:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 60s

  api:
    <<: *melo
    command: [melo, api]
    environment:
      MELO_REDIS_URL: redis://redis:6379/0
      MELO_API_KEYS: ${MELO_API_KEYS:-}
      # Webhooks are off until both are set. The API sends them, so the workers need neither.
      MELO_WEBHOOK_URLS: ${MELO_WEBHOOK_URLS:-}
      MELO_WEBHOOK_SECRET: ${MELO_WEBHOOK_SECRET:-}
      # Safe only while the port below is published on loopback. Remove it before widening that.
      MELO_ALLOW_UNAUTHENTICATED: "true"
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, melo, health, api]
      interval: 15s
      start_period: 30s

  worker:
    <<: *melo
    command: [melo, worker]
    environment:
      MELO_REDIS_URL: redis://redis:6379/0
      MELO_WORKERS: ${MELO_WORKERS:-2}
    healthcheck:
      test: [CMD, melo, health, worker]
      interval: 15s
      start_period: 30s

volumes:
  jobs:
