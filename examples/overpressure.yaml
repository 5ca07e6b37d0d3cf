# A safety function with two out of three sensors, a logic solver and a valve. All are tested once a year.
time: 8760
time_unit: h
components:
  sensor: {count: 3, life: {dist: exponential, rate: 9e-7}, test_interval: 8760}
  solver: {life: {dist: exponential, rate: 1e-8}, test_interval: 8760}
  valve: {life: {dist: exponential, rate: 2e-6}, test_interval: 8760}
common_causes:
  - {name: all-sensors, life: {dist: exponential, rate: 1e-7}, test_interval: 8760, members: [sensor]}
gates:
  vote: {type: k_out_of_n, k: 2, inputs: [sensor]}
  function: {type: series, inputs: [vote, solver, valve]}
