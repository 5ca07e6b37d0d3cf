# Three unlike drives wear down from state 3 to state 0, each with its own stays.
# The system of Li, Sun and Zhao; see docs/papers.md.
name: Two of three drives, wearing in stages
time: 125
level: 2  # two drives must be in state 2 or better

components:
  electric:
    stages:  # the stay in state 3, then in 2, then in 1
      - {dist: exponential, rate: 1e-3}
      - {dist: exponential, rate: 2e-3}
      - {dist: exponential, rate: 3e-3}
  belt:
    stages:
      - {dist: normal, mean: 50, sd: 3}
      - {dist: normal, mean: 50, sd: 4}
      - {dist: normal, mean: 50, sd: 4}
  geared:
    stages:
      - {dist: weibull, scale: 50, shape: 5}
      - {dist: weibull, scale: 60, shape: 6}
      - {dist: weibull, scale: 70, shape: 7}

gates:
  drive:
    type: k_out_of_n
    k: 2
    inputs: [electric, belt, geared]
