# Two turbines that wear, fail and are mended, as Markov chains.
time: 500
demand: 70
components:
  turbine:
    count: 2
    values: [0, 30, 50]
    markov:
      rates: [[0, 0, 0.02],       # from state 0, failed, it is made as new
              [0.004, 0, 0.05],
              [0.001, 0.01, 0]]
gates:
  station: {type: sum, inputs: [turbine]}
