# A fault tree, in which a vessel overheats if its alarm fails and it loses either both pumps or its power.
components:
  alarm: {q: 1e-4}
  pump: {count: 2, q: 2e-3}
  power: {q: 6e-6}
gates:
  no-pumps: {type: parallel, inputs: [pump]}             # AND
  no-cooling: {type: series, inputs: [no-pumps, power]}  # OR
  overheats: {type: parallel, inputs: [alarm, no-cooling]}
