version: 1
summary: the first 8 s on 100 Mbit/s with a round trip of 200 ms
duration: 8s
measure: {from: 0s}
path:
  rate: 100Mbit
  delay: 100ms # each way
  queue: 100ms
client: lmdr
server: lmdr
flows:
  - {from: client}
