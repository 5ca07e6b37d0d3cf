# One fitter for a valve and three pumps, of which one is a spare.
time: 1000
components:
  valve: {life: {dist: exponential, rate: 0.002}, repair: {dist: exponential, mean: 4}}
  pump: {count: 3, life: {dist: exponential, rate: 0.01}, repair: {dist: exponential, mean: 25}}
gates:
  pumping: {type: standby, k: 2, inputs: [pump]}
  line: {type: series, inputs: [valve, pumping]}
crews:
  - {name: fitters, order: arrival, cost: 40, size: 1, members: [valve, pump]}
