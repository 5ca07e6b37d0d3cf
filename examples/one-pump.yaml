# One pump, for `fit` to name its results after. This life plays no part in a fit.
name: pump
components:
  pump: {life: {dist: exponential, rate: 1e-4}}
