"""R0 where there is no formula: the offspring of typical cases, counted in simulated outbreaks."""
