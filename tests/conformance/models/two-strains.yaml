model:
  compartments: [S, I1, I2, R]
  transitions:
    first: {from: S, to: I1, rate: 0.4, by: I1}
    second: {from: S, to: I2, rate: 0.6, by: I2}
    recovery: {from: [I1, I2], to: R, rate: 0.2}
population: {size: 100000}
initial: {I1: 10}
