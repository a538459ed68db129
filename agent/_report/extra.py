"""Whether the plotting libraries are there."""

from importlib.util import find_spec

from agent._errors import OperationError


def need_plot_extra() -> None:
    if not (find_spec("matplotlib") and find_spec("jinja2")):
        raise OperationError(
            'pictures and reports need the plot extra: in the project\'s folder run pip install ".[plot]"'
        )
