# The link is slow near the horizon and fast overhead. The file is too large for
# one pass, so the connection must outlast the rest of the orbit.
version: 1
summary: an upload over two passes of a low satellite, 90 min apart
duration: 100m
measure: {from: 0s}
path:
  rate: 256kbit
  delay: 15ms # each way
  queue: 500ms
timeline:
  - {at: 2m, handover: 200ms, to: {rate: 1Mbit, delay: 5ms}, client: moved}
  - {at: 6m, handover: 200ms, to: {rate: 256kbit, delay: 15ms}, client: moved}
  - {at: 8m, outage: 82m, client: moved}
  - {at: 92m, handover: 200ms, to: {rate: 1Mbit, delay: 5ms}, client: moved}
client: uto=2h,lmdr
server: uto=15m,lmdr
flows:
  - {from: client, size: 50MB}
