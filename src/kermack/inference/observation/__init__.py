"""The observation model: data, the series that runs give for them, and their noise."""
