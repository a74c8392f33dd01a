"""The parts of the HTML report. The page asks for nothing from outside itself, and its policy forbids that."""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from html import escape

from symred.printing import mathml
from symred.printing.boxes import Math, spaced
from symred.printing.breaking import is_indentation
from symred.printing.lettering import word
from symred.printing.passages import Chapter, Display, Paragraph, Passage, Table, laid_out

LONGEST = 200  # lines of one formula; more are no use on a screen, and slow to lay out
STYLE = """
body { font: 17px/1.5 Georgia, "Times New Roman", serif; color: #1a1a1a; background: #fff; max-width: 52em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; font-weight: normal; line-height: 1.25; margin-bottom: 0.2em }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ddd }
h3 { font-size: 1.05em }
header p, footer, figcaption { color: #555 }
footer { margin-top: 3em; font-size: 0.85em }
nav, summary, button { font: 0.85em/1.7 system-ui, sans-serif }
nav a { margin-right: 0.7em; color: #0060a0; text-decoration: none; white-space: nowrap }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math; font-size: 1.05em }
.display { overflow: auto hidden; padding: 0.2em 0 }
.aligned > mtr > mtd { padding: 0.3em 0; text-align: left; text-align: -webkit-left }
.aligned > mtr > mtd:nth-child(odd) { text-align: right; text-align: -webkit-right; padding-left: 2em }
.aligned > mtr > mtd:first-child { padding-left: 0 }
.cases > mtr > mtd { text-align: left; text-align: -webkit-left }
:is(msup, msubsup) > mi:first-child ~ :last-child { padding-left: 0.15em }  /* clear of the slant */
.bold { font-weight: bold }
.typed { font-family: monospace }
#warnings { background: #fff6e5; border-left: 4px solid #d55e00; padding: 0.1em 1em; margin: 1.5em 0 }
#warnings h2 { margin-top: 0.6em; border: 0 }
#warnings li { white-space: pre-wrap }
figure { margin: 1em 0; text-align: center }
figcaption { font-size: 0.9em; text-align: left }
img { max-width: 100% }
table { border-collapse: collapse; margin: 1em auto }
th, td { padding: 0.1em 0.9em; text-align: right }
th { font-weight: normal; border-bottom: 1px solid #999 }
details { border: 1px solid #ddd; border-radius: 4px; margin: 0.5em 0; position: relative }
summary { padding: 0.4em 0.8em; cursor: pointer }
button { position: absolute; top: 0.35em; right: 0.6em; cursor: pointer }
pre { font-size: 0.75em; margin: 0; padding: 1em; max-height: 32em; overflow: auto; background: #f7f7f7 }
@media print { nav, button { display: none } figure { break-inside: avoid } }
"""
SCRIPT = """
for (const button of document.querySelectorAll("button")) {
  button.hidden = false;
  button.onclick = async (event) => {
    event.preventDefault();
    const listing = button.closest("details"), text = listing.querySelector("pre");
    try {
      await navigator.clipboard.writeText(text.textContent);
      button.textContent = "Copied";
    } catch {
      listing.open = true;
      getSelection().selectAllChildren(text);
      button.textContent = "Selected";
    }
  };
}
"""


def page(title: str, subtitle: str, sections: Sequence[tuple[str, str]], footer: str) -> str:
    """`sections` are headings and their HTML. An empty one is left out."""
    shown = [(re.sub(r"\W+", "-", heading.lower()), escape(heading), body) for heading, body in sections if body]
    script = base64.b64encode(hashlib.sha256(SCRIPT.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{script}'"
    links = "\n".join(f'<a href="#{key}">{heading}</a>' for key, heading, _ in shown)
    main = "\n".join(f'<section id="{key}">\n<h2>{heading}</h2>\n{body}\n</section>' for key, heading, body in shown)
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>{STYLE}</style>
</head>
<body>
<header><h1>{escape(title)}</h1>
<p>{escape(subtitle)}</p></header>
<nav>{links}</nav>
<main>
{main}
</main>
<footer>{escape(footer)}</footer>
<script>{SCRIPT}</script>
</body>
</html>
"""


def chapter(content: Chapter, room: float) -> str:
    parts = [f"<h3>{escape(part.heading)}</h3>\n{chapter(part, room)}" for part in content.parts]
    return "\n".join([*_passages(content.passages, room), *parts])


def _passages(passages: Sequence[Passage], room: float) -> list[str]:
    """Sentences that follow each other make one paragraph."""
    found = [_passage(passage, room) for passage in passages]
    return ["\n".join(found).replace("</p>\n<p>", " ")] if found else []


def _passage(passage: Passage, room: float) -> str:
    if isinstance(passage, Table):
        return table(passage.header, passage.rows)
    return _display(passage, room) if isinstance(passage, Display) else paragraph(passage)


def _display(display: Display, room: float) -> str:
    rows, run = [], 0
    for row in laid_out(display, room):
        run = run + 1 if is_indentation(row[1][0]) else 0
        if run < LONGEST:
            rows.append(row)
        elif run == LONGEST:
            rows.append([Math(), spaced(r"\quad", r"\ldots", word(" (the rest is in the LaTeX below)"))])
    return f'<div class="display">{mathml.aligned(rows)}</div>'


def _inline(part: str | Math | Paragraph) -> str:
    if isinstance(part, Paragraph):
        return "".join(map(_inline, part.parts))
    return mathml.inline(part) if isinstance(part, Math) else escape(part)


def paragraph(content: Paragraph | str) -> str:
    return f"<p>{_inline(content)}</p>"


def bullets(items: Iterable[str]) -> str:
    rows = "\n".join(f"<li>{escape(item)}</li>" for item in items)
    return rows and f"<ul>\n{rows}\n</ul>"


def table(header: Sequence[str | Math], rows: Iterable[Sequence[Math | Paragraph]]) -> str:
    def line(tag: str, cells: Sequence[str | Math | Paragraph]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_inline(cell)}</{tag}>" for cell in cells) + "</tr>"

    return "\n".join(["<table>", line("th", header), *(line("td", row) for row in rows), "</table>"])


def figure(svg: bytes, caption: str) -> str:
    """As an image and not inline, so that neither its names nor its styles can meet the page's."""
    source = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
    return f'<figure><img src="{source}" alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'


def listing(label: str, text: str) -> str:
    button = '<button type="button" hidden>Copy</button>'  # shown by the script, without which it does nothing
    return f"<details><summary>{escape(label)}{button}</summary><pre>\n{escape(text)}</pre></details>"
