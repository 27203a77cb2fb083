# Make the two secrets once, then start:
#
#   (umask 077; printf '%s=%s\n' TRELLIS_PASSWORD "$(openssl rand -hex 24)" \
#                                TRELLIS_FIRST_KEY "$(openssl rand -hex 24)" >> .env)
#   docker compose up --build --scale worker=2

x-settings: &settings
  TRELLIS_DATABASE_URL: postgresql://trellis:${TRELLIS_PASSWORD:?see the top of docker-compose.yml}@postgres/trellis
  TRELLIS_BROKER_URL: redis://:${TRELLIS_PASSWORD:?}@redis:6379/0
  TRELLIS_STORAGE_URL: /blobs
  TRELLIS_LOG_FORMAT: json

x-trellis: &trellis
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 40s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    - blobs:/blobs
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  api:
    <<: *trellis
    command: [serve, --no-worker]
    environment:
      <<: *settings
      TRELLIS_FIRST_KEY: ${TRELLIS_FIRST_KEY:-}
      TRELLIS_SHUTDOWN_SECONDS: "25"
    ports:
      - ${TRELLIS_PUBLISH:-8000}:8000
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, os, sys
          api = http.client.HTTPConnection("127.0.0.1", int(os.environ["TRELLIS_LISTEN_PORT"]))
          api.request("GET", "/readyz")
          sys.exit(api.getresponse().status != 200)
      interval: 10s
      timeout: 10s
      start_period: 3m

  worker:
    <<: *trellis
    command: [worker]
    environment: *settings
    healthcheck:
      test: [CMD, trellis-hmm, check, --worker]
      interval: 1m
      timeout: 30s
      start_period: 3m

  postgres:
    image: postgres:15
    command: [postgres, -c, max_connections=300]
    restart: unless-stopped
    environment:
      POSTGRES_USER: trellis
      POSTGRES_PASSWORD: ${TRELLIS_PASSWORD:?}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new volume answers only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, trellis]
      interval: 3s
      retries: 20

  redis:
    image: redis:7.2
    command: [redis-server, --appendonly, "yes", --requirepass, "${TRELLIS_PASSWORD:?}"]
    restart: unless-stopped
    environment:
      REDISCLI_AUTH: ${TRELLIS_PASSWORD:?}
    volumes:
      - redis:/data
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 3s
      retries: 20

volumes:
  blobs:
  postgres:
  redis:
