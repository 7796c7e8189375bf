"""Ask for an accuracy on flows with known answers, and compare the true error with the estimate."""

from collections.abc import Callable
from functools import partial
from typing import Any

import known
import reporting

import pytrilinos_stokes as ps

CASES: dict[str, Callable[..., known.Check]] = {
    **{
        f"square array {c}": partial(known.square_array, c) for c in (0.05, 0.2, 0.4, 0.5, 0.6, 0.7)
    },
    **{
        f"cubic array {c}": partial(known.cubic_array, c)
        for c in (0.027, 0.125, 0.216, 0.343, 0.5236)
    },
    "Couette flow": known.couette,
    "Couette flow, thin rod": partial(known.couette, 0.05),
    "shell, drag": known.sphere_in_shell,
    "shell, torque": partial(known.sphere_in_shell, turning=True),
    "tube 0.2": partial(known.sphere_in_tube, 0.2),
    "tube 0.4": partial(known.sphere_in_tube, 0.4),
    "wall, gap 0.1": partial(known.sphere_near_wall, 0.1),
}
SLOW = {"wall, gap 0.01": partial(known.sphere_near_wall, 0.01)}


def pack(path: str, permeability: str, **options: Any) -> known.Check:
    result = ps.permeability(path, axis="x", **options)
    return known.Check(result.tensor[0, 0] / float(permeability) - 1, result.summary)


def main() -> None:
    parser = reporting.arguments(__doc__)
    parser.add_argument("--tolerance", type=float, nargs="+", default=[0.01])
    parser.add_argument("--order", type=int, default=2)
    parser.add_argument("--time-limit", type=float, help="seconds for each case")
    parser.add_argument("--only", nargs="+", help="the cases whose names start so")
    parser.add_argument(
        "--pack", nargs=2, metavar=("FILE", "KXX"), help="a sphere list and its permeability"
    )
    options = parser.parse_args()
    cases = CASES | ({"pack": partial(pack, *options.pack)} if options.pack else {})
    if options.only:
        cases = {
            name: case
            for name, case in (cases | SLOW).items()
            if name.startswith(tuple(options.only))
        }
    rows = []
    for tolerance in options.tolerance:
        for name, case in cases.items():
            check = case(
                tolerance=tolerance,
                order=options.order,
                time_limit=options.time_limit,
                backend=options.backend,
                comm=reporting.COMM,
            )
            summary = check.summary
            rows.append({
                "case": name, "tolerance": tolerance, "reached": summary["tolerance_reached"],
                "error": abs(check.error), "estimate": summary["error_estimate"],
                "points": summary["points"], "levels": len(summary["levels"]),
                "seconds": summary["seconds"]["total"],
                "over last level": summary["seconds"]["total"] / summary["levels"][-1]["seconds"],
            })  # fmt: skip
    reporting.table(rows, options.output / "tolerance.csv")
    reporting.plot(rows, "estimate", ["error"], ["case"], options.output / "tolerance.png")


if __name__ == "__main__":
    main()
