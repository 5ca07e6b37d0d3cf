# Three sections in series. Each is as good as its best run of k neighbouring stations.
# The system of Bouloudene and Belaloui; see docs/papers.md. For their parallel one: --set route.type=parallel
name: Route of three consecutive sections

components:  # the probabilities of states 0, 1, ...
  west1: {states: [0.2, 0.1, 0.7]}
  west2: {states: [0.1, 0.3, 0.6]}
  west3: {states: [0.2, 0.3, 0.5]}

  middle1: {states: [0.2, 0.1, 0.4, 0.3]}
  middle2: {states: [0.1, 0.1, 0.3, 0.5]}
  middle3: {states: [0.2, 0.1, 0.2, 0.5]}
  middle4: {states: [0.1, 0.1, 0.4, 0.4]}

  east1: {states: [0.2, 0.2, 0.3, 0.3]}
  east2: {states: [0.3, 0.2, 0.2, 0.3]}
  east3: {states: [0.1, 0.4, 0.2, 0.3]}
  east4: {states: [0.3, 0.5, 0.1, 0.1]}
  east5: {states: [0.2, 0.6, 0.1, 0.1]}

gates:
  west:
    type: consecutive
    k: 2
    inputs: [west1, west2, west3]
  middle:
    type: consecutive
    k: 2
    inputs: [middle1, middle2, middle3, middle4]
  east:
    type: consecutive
    k: 3
    inputs: [east1, east2, east3, east4, east5]
  route:
    type: series
    inputs: [west, middle, east]
