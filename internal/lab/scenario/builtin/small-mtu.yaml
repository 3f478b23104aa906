# The new path is like a tunnel whose ICMP messages a firewall drops.
version: 1
summary: a move onto a path that silently drops packets over 1280 bytes
duration: 15s
measure: {from: 5.5s}
path:
  rate: 50Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 5s, handover: 500ms, to: {mtu: 1280}, old: drop, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: client}
