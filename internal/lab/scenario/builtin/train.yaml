# The train of draft-swami-tcp-lmdr-07, section 3. The users share the path.
version: 1
summary: 200 users download, and all move at once from 100 to 20 Mbit/s
duration: 15s
measure: {from: 10.2s}
path:
  rate: 100Mbit
  delay: 40ms # each way
  queue: 100ms
timeline:
  - {at: 10s, handover: 200ms, to: {rate: 20Mbit}, old: drop, client: moved}
client: lmdr
server: {lmdr: true, send-buffer: 128KiB}
flows:
  - {count: 200, every: 10ms, from: server}
