"""Output for Jupyter. It is plain HTML, so it needs no widgets and survives in a saved notebook."""

import base64
import html
import sys
from collections.abc import Iterable

from pgtrain.core.names import printable

CELL = "text-align: left; vertical-align: top; white-space: pre-wrap"


def in_a_notebook() -> bool:
    """Whether this is a Jupyter kernel, which a script or IPython in a terminal is not."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def as_html(rows: Iterable[tuple[str, str]], picture: bytes | None) -> str:
    """The two classes keep MathJax away from dollar signs."""
    lines = (
        f'<tr><th style="{CELL}; white-space: nowrap">{html.escape(printable(label))}</th>'
        f'<td style="{CELL}">{html.escape(printable(text))}</td></tr>'
        for label, text in rows
    )
    table = f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'
    if not picture:
        return table
    source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
    return f'{table}<img src="{source}" alt="The training curve and the policy" style="max-width: 100%">'
