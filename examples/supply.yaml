# Each line carries the lower of its pump's flow and its pipe's. Together they must carry 3.
name: Two supply lines

subsystems:
  line:
    components:
      pump: {states: [0.05, 0.15, 0.8], values: [0, 1.5, 3]}
      pipe: {states: [0.02, 0.08, 0.9], values: [0, 2, 4]}
    gates:
      carried: {type: series, inputs: [pump, pipe]}

components:
  lines: {subsystem: line, count: 2}

gates:
  enough: {type: voter, k: 3, reads: performance, inputs: [lines]}
