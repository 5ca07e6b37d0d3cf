# Five redundant modules; the system is up while a majority of them is.
name: 3-out-of-5 voter
time: 1000  # hours

components:
  module:
    count: 5
    life: {dist: exponential, rate: 1e-4}  # failures an hour
    cost: 1

gates:
  vote:
    type: voter
    k: 3
    inputs: [module]
