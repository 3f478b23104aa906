# A download across a link that can be cut: see docs/run/containers.md.
#
#   docker compose up --exit-code-from client
#   docker compose exec client /client/cable cut
#   docker compose exec client /client/cable restore

x-host: &host
  image: uto-stack-example
  init: true
  # The stack reads and writes eth0 through a packet socket.
  user: "0"
  cap_drop: [ALL]
  cap_add: [NET_RAW]
  networks: [cable]

services:
  server:
    <<: *host
    build:
      context: ../..
      args:
        BASE_IMAGE: ${BASE_IMAGE:-busybox}
        BUILDER_IMAGE: ${BUILDER_IMAGE:-golang:1.26}
        GOPROXY:
    entrypoint: /server/start
    volumes: [./server:/server:ro]

  client:
    <<: *host
    # The server's build makes the image of both.
    pull_policy: never
    depends_on: [server]
    entrypoint: /client/start
    volumes: [./client:/client:ro]
    # NET_ADMIN lets it cut its own cable.
    cap_add: [NET_RAW, NET_ADMIN]
    environment:
      CLIENT_UTO: ${CLIENT_UTO:-1h}
      DOWNLOAD_LINES: ${DOWNLOAD_LINES:-60}

networks:
  cable:
    internal: true
    ipam:
      config:
        # Docker assigns the upper half. The stacks' addresses are in the lower.
        - subnet: 10.77.0.0/24
          ip_range: 10.77.0.128/25
