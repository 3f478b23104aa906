version: 1
summary: the rate rises from 2 to 50 Mbit/s with no gap, and nobody is told
duration: 8s
measure: {from: 5s}
path:
  rate: 2Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 5s, change: {rate: 50Mbit}}
client: lmdr
server: lmdr
flows:
  - {from: client}
