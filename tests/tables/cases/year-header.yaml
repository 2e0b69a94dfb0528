# Right: two groups, of 300 and 500.
model: sir
population: {groups: year-header.csv}
initial: {I: 1}
