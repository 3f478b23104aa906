version: 1
summary: 20 Mbit/s; 1% of the data is lost at random
duration: 12s
measure: {from: 2s}
path:
  rate: 20Mbit
  delay: 40ms # each way
  queue: 100ms
  up: {loss: 1%}
client: lmdr
server: lmdr
flows:
  - {from: client}
