# One feed node and two edges: DEPTHCAST_API_KEYS=choose-a-key docker compose up --build
# The edges need those keys, DEPTHCAST_TOKEN_SECRET or both. With neither, they say so and do not start.
# The feed node runs the simulator, unless .env names a DEPTHCAST_SOURCE and its secrets.

x-node: &node
  build: .
  restart: unless-stopped
  depends_on: [nats]

x-edge: &edge
  <<: *node
  command: [serve, --source, nats, --nats, "nats://nats:4222"]
  environment:
    DEPTHCAST_API_KEYS: ${DEPTHCAST_API_KEYS:-}
    DEPTHCAST_TOKEN_SECRET: ${DEPTHCAST_TOKEN_SECRET:-}

services:
  nats:
    image: nats:2-alpine
    command: [--config, /etc/nats/depthcast.conf]
    configs:
      - source: nats
        target: /etc/nats/depthcast.conf
    restart: unless-stopped

  feed:
    <<: *node
    command: [serve, --host, 127.0.0.1, --nats, "nats://nats:4222"]
    env_file:
      - path: .env
        required: false
    volumes: [feed-data:/data]

  edge-1:
    <<: *edge
    ports: ["127.0.0.1:3001:3000"]

  edge-2:
    <<: *edge
    ports: ["127.0.0.1:3002:3000"]

configs:
  # NATS cuts off a frozen edge after this long. With the default of 10 s, it stalls the feed node meanwhile.
  nats:
    content: |
      write_deadline: "1s"

volumes:
  feed-data:
