model:
  compartments: [S, I, R, B]
  environment: [B]
  transitions:
    infection: {from: S, to: I, rate: B / (1e6 + B)}
    recovery: {from: I, to: R, rate: 0.2}
    shed: {to: B, flow: 10 * I}
    decay: {from: B, rate: 0.33}
population: {groups: {child: 5000, adult: 5000}}
initial: {I: 1}
