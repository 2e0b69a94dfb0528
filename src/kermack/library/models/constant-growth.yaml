description: Cases arrive at a steady rate.
model:
  compartments: [I]
  infected: [I]
  transitions:
    birth: {to: I, flow: lambda}
parameters: {lambda: 1}
