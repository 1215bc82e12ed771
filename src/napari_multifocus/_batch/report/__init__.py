"""A batch's report. `check_stack` gives notes to save, and `write_report` gathers them."""

from .checks import check_stack
from .page import Entry, write_report
