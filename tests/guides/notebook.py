"""Run a notebook's cells without Jupyter, and keep what it would show."""

import ast
import base64
import io
import re

from PIL import Image

from tests.guides.pictures import compressed


def execute(notebook):
    """Store the value of each code cell's last line as its output. Return the names that the cells define."""
    names = {}
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    for count, cell in enumerate(cells, 1):
        *statements, last = ast.parse("".join(cell["source"])).body
        exec(compile(ast.Module(statements, []), "<cell>", "exec"), names)
        value = eval(compile(ast.Expression(last.value), "<cell>", "eval"), names)
        output = {"output_type": "execute_result", "execution_count": count, "metadata": {}}
        cell.update(execution_count=count, outputs=[output | {"data": _shown(value)}])
    return names


def tables(notebook):
    """Return the outputs without what depends on the machine: the pictures, and the time that a fit took."""
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", ())]
    return [re.sub(r"[\d.]+ s<", "<", output["data"].get("text/html", "")) for output in outputs]


def _shown(value):
    if hasattr(value, "savefig"):
        value.savefig(drawing := io.BytesIO(), format="png", dpi=80)
        return {"image/png": base64.b64encode(compressed(Image.open(drawing))).decode()}
    return {"text/html": value._repr_html_()}
