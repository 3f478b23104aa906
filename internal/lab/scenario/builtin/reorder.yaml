version: 1
summary: 20 Mbit/s; 1% of the data is 30 ms late
duration: 12s
measure: {from: 2s}
path:
  rate: 20Mbit
  delay: 40ms # each way
  queue: 200ms
  up: {reorder: 1%, reorder-delay: 30ms}
client: lmdr
server: lmdr
flows:
  - {from: client}
