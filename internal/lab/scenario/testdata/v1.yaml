# Users keep files like this one. It must always load, and mean the same.
version: 1
summary: every key of version 1
duration: 3d
measure: {from: 1.5s, to: 2h}
baseline: untold
path:
  rate: 20Mbit
  delay: &delay 40ms
  queue: 100 ms
  up: {jitter: 1ms, loss: 1%, reorder: 2%, reorder-delay: *delay, duplicate: 0.5%}
  down: {trace: v1.trace}
timeline:
  - {at: 1s, stall: 2s}
  - {at: 4s, outage: 1d, server: link-up}
  - {at: 2d, handover: 500ms, to: {rate: 256kbit}, old: forward, client: moved}
client: uto=2h,lmdr
server: {tcp: cc=reno, lmdr: true, uto-max-long: 7, send-buffer: 64KiB}
flows:
  - {count: 2, start: 1s, every: 10ms, from: server, size: 10MB}
  - {request: 200B, size: 20KB, requests: 5, think: 1s}
