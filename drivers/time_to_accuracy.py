"""Time against accuracy on the trigonometric flow, for both schemes and orders."""

from itertools import product

import reporting
from convergence import ERRORS, study


def main() -> None:
    parser = reporting.arguments(__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[8, 12, 16, 24, 32])
    options, rows = parser.parse_args(), []
    for scheme, order in product(("damped", "compatible"), (2, 4)):
        # The first solve loads the compiled kernels, so it is not counted.
        rows += study(
            "trigonometric",
            [8, *options.n],
            0.0,
            scheme=scheme,
            order=order,
            backend=options.backend,
        )[1:]
    reporting.table(rows, options.output / "time_to_accuracy.csv")
    reporting.plot(
        rows, "seconds", ERRORS, ["scheme", "order"], options.output / "time_to_accuracy.png"
    )


if __name__ == "__main__":
    main()
