# One seal, whose life `fit` estimates from the made-up tables beside this file.
components:
  seal: {life: {dist: exponential, rate: 1e-4}}
