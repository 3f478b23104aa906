version: 1
summary: each model of a path, switched on and off again
duration: 5s
path:
  rate: 2Mbit
  delay: 20ms
  queue: 100p
  aqm: codel
  codel-target: 10ms
  codel-interval: 200ms
  policer: 1.5Mbit
  policer-burst: 100ms
  mtu: 1280
  icmp: true
  up: {loss: 1.5%, loss-burst: 2.5}
  down:
    gilbert-elliott: {p: 1%, r: 25%, loss-bad: 50%, loss-good: 0.5%}
timeline:
  - {at: 1s, change: {queue: 150KB, policer-burst: 15KB, icmp: false, gilbert-elliott: {p: 25%}}}
  - {at: 2s, handover: 100ms, to: {queue: 50ms, aqm: drop-tail, policer: none, mtu: none, loss: 0%}}
  - {at: 3s, change: {queue: none, policer: 1Mbit}}
