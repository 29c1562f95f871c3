"""`reduce`: a smaller model with a measured error."""

from bridge.plugin import Option, Plugin

METHODS = ("pod", "balanced")

PLUGIN = Plugin(
    summary="Write a smaller model, and measure its error against the full one.",
    function="bridge.plugins.reduce.reduction:reduce",
    example="mobridge reduce column.mox --input column_reflux.csv --max-error 0.001 -o small.fmu",
    plots=True,
    options=(
        Option(("-o",), "file", "The reduced model: an .fmu or a .mo file.", metavar="OUT", required=True),
        Option(("--max-error",), "max_error", "Find the fewest states that keep this error.", float, "E"),
        Option(("--order",), "order", "Keep so many states. With neither flag, all that matter.", int, "N"),
        Option(
            ("--method",),
            "method",
            "By default --order prefers pod, and --max-error tries both.",
            choices=METHODS,
        ),
        Option(("--input",), "inputs", "A training run. Repeatable.", metavar="IN.csv", repeatable=True),
        Option(
            ("--validate",),
            "validate",
            "A run that is measured, but not trained on. Repeatable.",
            metavar="IN.csv",
            repeatable=True,
        ),
        Option(
            ("--output",),
            "outputs",
            "Measure the error on this, not on the model's outputs. Repeatable.",
            metavar="PATTERN",
            repeatable=True,
        ),
        Option(("--stop",), "stop", "When the runs end.", float, "T"),
        Option(("--estimate",), "estimate", "Add the output errorEstimate.", bool),
        Option(("--correct",), "correct", "Correct the outputs near steady state.", bool),
        Option(
            ("--tabulate",),
            "tabulate",
            "Tabulate implicit blocks in the FMU, to this tolerance.",
            float,
            "TOL",
        ),
        Option(("--table-memory",), "table_memory", "The size of those tables; 1 by default.", float, "MB"),
    ),
)
