# This is TCP's part of roaming. The time to notice the new network and to move
# the WireGuard tunnel is left out, and the path's rate sets the download's pace.
version: 1
summary: a download at 2 MB/s; the client has no network for 20 s, and is told of the next
duration: 33s
measure: {from: 23s}
path:
  rate: 16Mbit
  delay: 1ms # each way
  queue: 20ms
timeline:
  - {at: 3s, handover: 20s, old: drop, client: moved}
client: lmdr
server: lmdr
flows:
  - {from: server}
