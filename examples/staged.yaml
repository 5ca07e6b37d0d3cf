# Four dependent pairs of three-state components, for the residual life given what has been lost.
name: Dependent pairs that wear in stages
time: 1

components:
  fan: {count: 4, stages: [{dist: exponential, rate: 1}, {dist: exponential, rate: 1}]}
  board: {count: 4, stages: [{dist: exponential, rate: 2}, {dist: exponential, rate: 2}]}

copulas:
  - {type: fgm, alpha: 0.5, between: [fan, board]}

gates:
  rack: {type: rs_out_of_n, r: [2, 3], s: [2, 3], first: [fan], second: [board]}
