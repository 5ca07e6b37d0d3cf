# A station needs two pumps at work. Their laws are fitted to the made-up tables beside this file.
time_unit: h
components:
  pump:
    count: 3
    life: {dist: weibull, shape: 1.9, scale: 3400}
    repair: {dist: lognormal, mu: 4.2, sigma: 0.69}
gates:
  pumping: {type: standby, k: 2, inputs: [pump]}
crews:
  - {name: fitters, size: 1, members: [pump], order: arrival}
