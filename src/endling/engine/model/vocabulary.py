"""The functions and draws that an expression may call."""

REDUCTIONS = {"sum": "+", "product": "*", "least": "min", "greatest": "max"}

# Each function's arguments, as help and messages show them. "..." allows more.
FUNCTIONS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "round"), ("x",)),
    **dict.fromkeys(("sin", "cos", "tanh", "logistic"), ("x",)),
    "normal_cdf": ("x",),
    "normal_quantile": ("p",),
    "probit_sd": ("mean", "sd"),
    "min": ("a", "b", "..."),
    "max": ("a", "b", "..."),
    "if": ("condition", "then", "otherwise"),
    **dict.fromkeys(REDUCTIONS, ("index", "term")),
    "spline": ("start", "end", "c1", "c2", "c3", "c4", "..."),
}
DRAWS: dict[str, tuple[str, ...]] = {
    "uniform": ("a", "b"),
    "normal": ("mean", "sd"),
    "lognormal": ("mu", "sigma"),
    "exponential": ("rate",),
    "bernoulli": ("p",),
    "binomial": ("n", "p"),
    "poisson": ("mean",),
    "beta": ("a", "b"),
    "gamma": ("shape", "rate"),
    "negative_binomial": ("mean", "size"),
}
# The draws that count many individuals, and all that give whole numbers.
COUNTS = ("binomial", "poisson", "negative_binomial")
WHOLE_DRAWS = ("bernoulli", *COUNTS)

NEVER = "never"  # in place of an extinct rule, where none is wanted
