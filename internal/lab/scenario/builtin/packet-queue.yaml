version: 1
summary: 20 Mbit/s, with a queue of 100 packets
duration: 12s
measure: {from: 2s}
path:
  rate: 20Mbit
  delay: 40ms # each way
  queue: 100p
client: lmdr
server: lmdr
flows:
  - {from: client}
