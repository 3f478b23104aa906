version: 1
summary: 10 Mbit/s, with a queue of 2 s
duration: 14s
measure: {from: 4s}
path:
  rate: 10Mbit
  delay: 25ms # each way
  queue: 2s
client: lmdr
server: lmdr
flows:
  - {from: client}
