# A unit that wears out, with two warm spares and a switch that works 98 times in 100.
time: 1000
time_unit: h
components:
  unit: {count: 3, life: {dist: weibull, shape: 1.8, scale: 1000}, dormancy: 0.3, cost: 5}
gates:
  supply: {type: standby, switch: 0.98, inputs: [unit]}
