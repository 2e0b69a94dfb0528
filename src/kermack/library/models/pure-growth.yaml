description: Each case brings new ones, and nobody runs out.
model:
  compartments: [I]
  infected: [I]
  transitions:
    birth: {to: I, flow: lambda * I}
parameters: {lambda: 0.1}
