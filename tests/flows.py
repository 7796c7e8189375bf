"""Small flows that between them use every part of a back end."""

import samples

import pytrilinos_stokes as ps


def cloud(**options):
    return ps.solve(
        samples.ball_cloud(),
        {"wall": ps.Velocity(lambda x: samples.stokeslet(x)[0])},
        rtol=1e-10,
        **options,
    )


def pack(**options):
    shape = ps.SpherePack([(0.1, 0.2, 0.9), (0.6, 0.6, 0.4)], 0.3, 1)
    return ps.solve(shape, pressure_gradient=(-1, 0.3, 0), spacing=1 / 14, rtol=1e-10, **options)


def channel(**options):
    faces = {"x-": "in", "x+": "out", "y+": "mirror"}
    shape = ps.Box((0, 0), (3, 1), faces=faces) - ps.Sphere((1.2, 0.45), 0.2)
    conditions = {"in": ps.FlowRate(1), "out": ps.Traction(), "mirror": ps.Slip()}
    return ps.solve(shape, conditions, spacing=1 / 20, rtol=1e-10, **options)


FLOWS = {
    "cloud": cloud,
    "paper": lambda **options: cloud(scheme="compatible", **options),
    "order 4": lambda **options: cloud(order=4, **options),
    "pack": pack,
    "channel": channel,
    "graded": lambda **options: channel(
        refine=lambda x: 0.01 + 0.1 * abs(x[:, 0] - 1.2), **options
    ),
}
