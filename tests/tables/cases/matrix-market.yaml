# Right: 4 people: the format counts from 1.
model: sir
population: {network: {layers: {a: matrix-market.mtx, b: matrix-market.csv}}}
initial: {I: 1}
