version: 1
summary: 50 Mbit/s, and no trouble
duration: 6s
measure: {from: 2s}
path:
  rate: 50Mbit
  delay: 40ms # each way
  queue: 100ms
client: lmdr
server: lmdr
flows:
  - {from: client}
