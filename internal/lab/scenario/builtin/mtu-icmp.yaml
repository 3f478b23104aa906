version: 1
summary: a move onto a path that refuses packets over 1280 bytes, and says so by ICMP
duration: 8.5s
measure: {from: 5.5s}
path:
  rate: 50Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 5s, handover: 500ms, to: {mtu: 1280, icmp: true}, old: drop, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: client}
