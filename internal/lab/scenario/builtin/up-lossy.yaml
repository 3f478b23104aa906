version: 1
summary: a move from 2 to 50 Mbit/s, onto a path that loses 0.5% of the data
duration: 8.5s
measure: {from: 5.5s}
path:
  rate: 2Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 5s, handover: 500ms, to: {rate: 50Mbit, up: {loss: 0.5%}}, old: drop, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: client}
