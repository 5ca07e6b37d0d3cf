# Pumps feed filters, and each stage may mix two kinds. `design --allocate` picks how many of each.
name: Water plant
components:
  pump:
    choices:
      - {name: small, p: 0.95, values: [0, 30], cost: 2, uses: {floor: 1}, count: 2}
      - {name: large, p: 0.92, values: [0, 70], cost: 3.5, uses: {floor: 2.5}}
  filter:
    choices:
      - {name: sand, p: 0.9, values: [0, 60], cost: 1, uses: {floor: 2}, count: 1}
      - {name: mesh, p: 0.98, values: [0, 40], cost: 2.5, uses: {floor: 0.5}}
gates:
  pumping: {type: sum, inputs: [pump]}
  filtering: {type: sum, inputs: [filter]}
  plant: {type: series, inputs: [pumping, filtering]}
demand: 60
