version: 1
summary: 20 Mbit/s; 1% of the data is lost, in bursts of 4 packets on average
duration: 12s
measure: {from: 2s}
path:
  rate: 20Mbit
  delay: 40ms # each way
  queue: 100ms
  up: {loss: 1%, loss-burst: 4}
client: lmdr
server: lmdr
flows:
  - {from: client}
