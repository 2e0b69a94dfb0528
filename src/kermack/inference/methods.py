"""What each method of fitting does. No other code compares methods' names."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    label: str  # for menus
    keys: tuple[str, ...] = ()  # the keys of the `fit` section that tune it
    uses_likelihood: bool = False
    gives_posterior: bool = False
    has_chance: bool = False  # it runs the model with its chance, and not only the ODE
    filters: bool = False  # its likelihood comes from a particle filter

    @property
    def is_abc(self) -> bool:
        return self.gives_posterior and not self.uses_likelihood

    @property
    def uses_noise(self) -> bool:
        """Whether the observations' noise matters, as it does to all but least squares."""
        return self.uses_likelihood or self.gives_posterior

    @property
    def is_sampled(self) -> bool:
        """Whether it draws its parameters, and so can keep a whole number whole."""
        return self.gives_posterior or self.has_chance

    def __str__(self) -> str:
        return self.name


_ABC_KEYS = ("distance", "particles", "tolerance", "simulations")
_CHAIN_KEYS = ("draws", "simulations")

METHODS = {
    method.name: method
    for method in (
        Method("least-squares", "Least squares"),
        Method("likelihood", "Likelihood", uses_likelihood=True),
        Method("abc-rejection", "ABC rejection", _ABC_KEYS, gives_posterior=True, has_chance=True),
        Method(
            "abc-smc", "ABC-SMC", (*_ABC_KEYS, "generations"), gives_posterior=True, has_chance=True
        ),
        Method("mcmc", "MCMC", _CHAIN_KEYS, uses_likelihood=True, gives_posterior=True),
        Method(
            "pmcmc",
            "Particle MCMC",
            (*_CHAIN_KEYS, "particles"),
            uses_likelihood=True,
            gives_posterior=True,
            has_chance=True,
            filters=True,
        ),
        Method(
            "iterated-filtering",
            "Iterated filtering",
            ("particles", "iterations", "searches"),
            uses_likelihood=True,
            has_chance=True,
            filters=True,
        ),
    )
}
DEFAULT_METHOD = METHODS["least-squares"]
FILTER = Method("the particle filter", "", uses_likelihood=True, has_chance=True, filters=True)
