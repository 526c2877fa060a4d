"""How results show themselves, at a prompt and in a notebook."""

from textwrap import fill

import numpy as np


class Result:
    """A base for dataclasses with ``repr=False``: one field to a line, long arrays by shape."""

    def __repr__(self) -> str:
        shown = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        width = max(map(len, shown))
        lines = [type(self).__name__]
        for name, value in shown.items():
            label = f"  {name:<{width}}  "
            if isinstance(value, np.ndarray) and (value.ndim > 2 or not 0 < value.size <= 64):
                text = f"array of shape {value.shape}"
            elif isinstance(value, np.ndarray):
                text = np.array2string(value, precision=4, prefix=label, max_line_width=120)
            elif name == "warnings":
                text = "\n".join(fill(warning, 88, subsequent_indent="  ") for warning in value)
                text = (text or "none").replace("\n", "\n" + " " * len(label))
            else:
                text = f"{value:.4g}" if isinstance(value, float) else str(value)
                text = text.replace("\n", "\n" + " " * len(label))
            lines.append(label + text)
        return "\n".join(lines)
