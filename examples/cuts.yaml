# Three cells lose capacity a step at a time. The pack is down once it is at or below one of the listed
# states. The system of Mihova and Popeska; see docs/papers.md.
name: Pack of three cells, given by its cut vectors
time: 1

components:
  cell:
    count: 3
    stages:
      - &step {dist: exponential, rate: 1}
      - *step
      - *step

gates:
  pack:
    type: min_cuts
    inputs: [cell]
    vectors:
      - [0, 1, 3]
      - [0, 3, 1]
      - [1, 0, 3]
      - [1, 2, 1]
      - [1, 3, 0]
      - [3, 0, 1]
      - [3, 1, 0]
