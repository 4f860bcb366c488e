"""Output for Jupyter. It is plain HTML, so it needs no widgets and survives in a saved notebook."""

import base64
import html
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from pgtrain.inputs.names import printable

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


class NotebookBar:
    """One output of the cell, which is drawn again in place."""

    def __init__(self, share: float) -> None:
        display = import_module("IPython.display").display
        self._output: Any = display(self._drawn(share, ""), raw=True, display_id=True)

    def show(self, share: float, text: str) -> None:
        self._output.update(self._drawn(share, text), raw=True)

    def close(self) -> None:
        pass

    @staticmethod
    def _drawn(share: float, text: str) -> dict[str, str]:
        words = f"{share:.0%} {text}".rstrip()
        bar = f'<progress value="{share:.3f}" style="width: 20em; vertical-align: middle"></progress>'
        return {"text/plain": f"training {words}", "text/html": f"training {bar} {html.escape(words)}"}
