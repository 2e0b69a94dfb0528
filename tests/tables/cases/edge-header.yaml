# Right: 3 people, or a warning that line 1 may be a header.
model: sir
population: {network: edge-header.csv}
initial: {I: 1}
