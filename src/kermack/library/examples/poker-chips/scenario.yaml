name: Poker chips
description: >
  Classroom games with ten chips in a bag. Each day two are drawn, and a susceptible one that meets
  an infected one is infected. In the baseline, the SIR game, a case lasts ten days. The
  alternatives are the SI, constant-growth and pure-growth games, and each game's deterministic twin.
model:
  compartments: [S, I, R]
  transitions:
    infection: {from: S, to: I, rate: beta, by: I}
    recovery: {from: I, to: R, duration: {dist: fixed, value: period}}
parameters: {beta: 1, period: 10}
population: {size: 10, contacts: 0.2}   # one act a day
initial: {I: 1}
simulation: {engine: icm, until: 60, runs: 1000, seed: 1}
alternatives:
  SIR twin:
    model: sir
    parameters: {gamma: 1 / period}
    simulation: {engine: ode}
  SI:
    model: si
  SI twin:
    extends: SI
    simulation: {engine: ode}
  constant growth:
    model: constant-growth
    parameters: {lambda: 0.2}
    population: {size: 1}
  constant growth twin:
    extends: constant growth
    simulation: {engine: ode}
  pure growth:
    model: pure-growth
    parameters: {lambda: 0.05}
    population: {size: 1}
  pure growth twin:
    extends: pure growth
    simulation: {engine: ode}
