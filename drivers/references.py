"""The error on published and exact flows, at a fixed spacing."""

import known
import reporting


def main() -> None:
    options = reporting.arguments(__doc__).parse_args()
    common = {"rtol": 1e-8, "backend": options.backend, "comm": reporting.COMM}
    checks = {
        f"cubic array 0.343, 1/24, order {m}": known.cubic_array(
            0.343, spacing=1 / 24, order=m, **common
        )
        for m in (2, 4)
    }
    for c in known.CUBIC:
        placed = [
            known.cubic_array(c, at, spacing=1 / 40, **common)
            for at in ((0.5,) * 3, (0, 0, 0), (0.13, 0.71, 0.96))
        ]
        checks[f"cubic array {c}, 1/40, worst of 3 places"] = max(
            placed, key=lambda check: abs(check.error)
        )
    checks |= {
        f"square array {c}": known.square_array(c, **common) for c in list(known.SQUARE)[:-1]
    }
    checks |= {"Couette torque": known.couette(**common), "cavity": known.cavity(**common)}
    keys = "points", "iterations", "flux_imbalance"
    rows = [
        {"case": name, "error %": 100 * c.error} | {key: c.summary[key] for key in keys}
        for name, c in checks.items()
    ]
    reporting.table(rows, options.output / "references.csv")


if __name__ == "__main__":
    main()
