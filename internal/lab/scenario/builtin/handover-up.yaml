version: 1
summary: a move from 2 to 50 Mbit/s, with a gap of 0.5 s
duration: 8.5s
measure: {from: 5.5s}
path:
  rate: 2Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 5s, handover: 500ms, to: {rate: 50Mbit}, old: drop, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: client}
