# The run is long enough for a sender that waits out its back-off.
version: 1
summary: 2 Mbit/s; all is lost for 20 s, and then the mover is told
duration: 43s
measure: {from: 23s}
path:
  rate: 2Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 3s, outage: 20s, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: client}
