# Right: refused, naming line 2.
model: sir
population: {places: {A: 5000, B: 800, C: 900}, commuting: commuting-first-row.csv}
initial: {I: {A: 10}}
