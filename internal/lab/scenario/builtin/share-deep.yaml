# The CUBIC flow has 2 s to finish its slow start alone. It is stock gVisor's, so that
# every run meets the same rival.
version: 1
summary: 20 Mbit/s with a queue of 200 ms, beside a CUBIC flow that starts first
duration: 30s
measure: {from: 10s}
path:
  rate: 20Mbit
  delay: 20ms # each way
  queue: 200ms
client: lmdr
server: lmdr
flows:
  - {name: newcomer, from: client, start: 2s}
  - {name: CUBIC rival, from: client, cc: cubic, client: stock, server: stock}
