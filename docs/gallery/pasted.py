"""Typeset the result of the README's pasted model as pasted.png. Needs pdflatex and pdftoppm."""

import re
import subprocess
import tempfile
from pathlib import Path

from matplotlib.image import imread, imsave

import symred as sr

here = Path(__file__).parent
(source,) = re.findall(r"(?s)```latex model.tex\n(.*?)```", (here.parents[1] / "README.md").read_text("utf-8"))
page = "\\documentclass{article}\\usepackage{amsmath}\\pagestyle{empty}\\begin{document}\\noindent\n%s\n\\end{document}"
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "page.tex").write_text(page % sr.latex(sr.reduce(sr.parse(source))), "utf-8")
    for command in ("pdflatex -interaction=batchmode page", "pdftoppm -r 220 -gray -png -singlefile page.pdf page"):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    image = imread(Path(folder, "page.png"))
rows, columns = (image[..., 0] < 1).nonzero()
imsave(here / "pasted.png", image[rows.min() - 30 : rows.max() + 30, columns.min() - 30 : columns.max() + 30])
