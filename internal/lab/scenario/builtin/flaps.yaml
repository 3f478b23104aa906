version: 1
summary: 2 Mbit/s; all is lost for 1 s, three times, and nobody is told
duration: 12s
measure: {from: 3s}
path:
  rate: 2Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 3s, outage: 1s}
  - {at: 6s, outage: 1s}
  - {at: 9s, outage: 1s}
client: lmdr
server: lmdr
flows:
  - {from: client}
