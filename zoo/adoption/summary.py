"""What matters in a fit, for zoo.sensitivity and zoo.report."""

from zoo.adoption import analysis, plots

MEANINGS = {
    "utility": "what each covariate adds to a person's own taste for adopting",
    "effect": "what the other member's adoption adds to a person's taste for adopting",
    "correlation": "how alike the two members' unobserved tastes are, from -1 to 1",
    "coordination": "the chance that both adopt, when both or neither would each be stable",
    "selection": "what each covariate adds to the log odds that both adopt, when both or neither would be stable",
}
NEVER_NEGATIVE = {"coordination"}
CONCLUSIONS = {
    "points that a partner's adoption adds to one's chance": lambda fit: (
        100 * analysis.household_effect(fit)["average"]
    ),
    "adopters gained in all for each one persuaded": analysis.social_multiplier,
}
FIGURES = [plots.plot_household_effect, plots.plot_marginal_effects]
