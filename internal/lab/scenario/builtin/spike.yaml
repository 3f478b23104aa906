version: 1
summary: 20 Mbit/s; the link holds all packets for 1.5 s, three times
duration: 12s
measure: {from: 3s}
path:
  rate: 20Mbit
  delay: 40ms # each way
  queue: 3s
timeline:
  - {at: 3s, stall: 1.5s}
  - {at: 6s, stall: 1.5s}
  - {at: 9s, stall: 1.5s}
client: lmdr
server: lmdr
flows:
  - {from: client}
