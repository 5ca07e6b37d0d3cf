# Four bays, each with a fan and a board whose lives are correlated. Any two fans and any three boards
# keep the rack up. The system of Gheisari and Goli; see docs/papers.md.
name: Rack of four dependent pairs
time: 1

components:
  fan:
    count: 4
    life: {dist: exponential, rate: 1}
  board:
    count: 4
    life: {dist: exponential, rate: 1}

copulas:
  - type: fgm
    alpha: 0.5
    between: [fan, board]  # fan.1 with board.1, and so on

gates:
  rack:
    type: rs_out_of_n
    first: [fan]
    r: 2
    second: [board]
    s: 3
