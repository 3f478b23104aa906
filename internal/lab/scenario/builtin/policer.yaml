version: 1
summary: 100 Mbit/s, behind a token bucket of 10 Mbit/s that holds 100 ms
duration: 12s
measure: {from: 2s}
path:
  rate: 100Mbit
  delay: 20ms # each way
  queue: 100ms
  up: {policer: 10Mbit, policer-burst: 100ms}
client: lmdr
server: lmdr
flows:
  - {from: client}
