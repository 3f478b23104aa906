# The example of draft-swami-tcp-lmdr-07, section 3: some 500 round trips to fill
# half of the new path without a reset, and about 8 with one. The draft assumes
# sound loss recovery, so "off" is ours, at ends that are not told of the move.
version: 1
summary: Reno moves from a path of 10 segments to one of 1000
duration: 65s
measure: {from: 10.1s}
path:
  rate: 1.2Mbit
  delay: 50ms # each way
  queue: 100ms
timeline:
  - {at: 10s, handover: 100ms, to: {rate: 120Mbit}, old: drop, client: moved}
client: cc=reno,lmdr
server: cc=reno,lmdr
baseline: untold
flows:
  - {from: client}
