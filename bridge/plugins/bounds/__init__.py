"""`bound`: proven bounds on the steady states of a model with uncertain parameters."""

from bridge.plugin import Option, Plugin

STEPS = ("intervals", "slices", "lp", "sdp", "full")
METHODS = ("paving", "tightening")

PLUGIN = Plugin(
    summary="Enclose all steady states, for all parameter values, with a proof.",
    function="bridge.plugins.bounds.analysis:bound",
    example="mobridge bound cstr.mox --vary Tf=295:301 --vary Cp=5% --prove 'T < 480'",
    plots=True,
    options=(
        Option(
            ("--vary",),
            "vary",
            "A parameter or input: Tf=295:301 or Cp=5% is an interval, theta=1,10 has cases. Repeatable.",
            metavar="SPEC",
            repeatable=True,
        ),
        Option(
            ("--range",),
            "ranges",
            "Where to search, in place of a variable's min and max. Repeatable.",
            metavar="NAME=LO:HI",
            repeatable=True,
        ),
        Option(
            ("--prove",), "prove", "A claim to prove or refute. Repeatable.", metavar="CLAIM", repeatable=True
        ),
        Option(
            ("--output",),
            "outputs",
            "A variable to report besides the states. Repeatable.",
            metavar="PATTERN",
            repeatable=True,
        ),
        Option(
            ("--time-limit",), "time_limit", "Stop after so many seconds, with looser bounds.", float, "S"
        ),
        Option(
            ("--resolution",), "resolution", "How fine the result is, as a share of its width.", float, "R"
        ),
        Option(("--max-boxes",), "max_boxes", "The most boxes for one case.", int, "N"),
        Option(("--method",), "method", "By default, paving for up to three states.", choices=METHODS),
        Option(("--without",), "without", "Switch a step off. Repeatable.", choices=STEPS, repeatable=True),
        Option(("--save-proof",), "save_proof", "Write every step and certificate.", metavar="F.json"),
        Option(
            ("--check-proof",), "check_proof", "Check a saved proof, without the solver.", metavar="F.json"
        ),
        Option(("--workers",), "workers", "Local processes; by default one for each core.", int, "N"),
        Option(("--scheduler",), "scheduler", "Run on this Dask cluster.", metavar="ADDRESS"),
    ),
)
