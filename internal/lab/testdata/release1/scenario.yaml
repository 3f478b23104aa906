version: 1
summary: a run that has every figure
duration: 3s
path: {rate: 200kbit, delay: 20ms, queue: 100ms}
timeline:
  - {at: 500ms, stall: 800ms}
  - {at: 2s, handover: 100ms, to: {rate: 2Mbit}, client: moved}
client: lmdr,cc=reno
server: lmdr,cc=reno
flows:
  - {from: client, request: 100B, size: 15KB}
