"""Draw the README's figure: python docs/examples/figure.py docs/figure.png"""

import argparse

from matplotlib.figure import Figure

import robstat as rs

parser = argparse.ArgumentParser(description="Draw MM against least squares on the starsCYG data.")
parser.add_argument("output", help="the image file to write")
output = parser.parse_args().output

X, y = rs.datasets.load_xy("starsCYG")
figure = Figure(figsize=(6.4, 3.6), layout="constrained")
fits = {"MM": rs.fit_mm(X, y), "Least squares": rs.fit_ls(X, y)}
ax = rs.plot.fits(fits, ax=figure.add_subplot())
ax.set(
    title="Four giant stars reverse the least squares slope",
    xlabel="Log surface temperature",
    ylabel="Log light intensity",
    ylim=(3.5, 6.6),
)
ax.legend(loc="lower left")
figure.savefig(output, dpi=110)
