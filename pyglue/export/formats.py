"""The formats in which a policy can be exported."""

from collections.abc import Callable

from pyglue.export.dot import to_dot
from pyglue.export.drn import to_drn
from pyglue.export.prism import to_prism
from pyglue.export.scheduler import to_scheduler
from pyglue.export.table import to_csv
from pyglue.models.policy import Policy

POLICY_FORMATS: dict[str, Callable[[Policy], str]] = {
    "drn": to_drn,
    "prism": to_prism,
    "scheduler": to_scheduler,
    "csv": to_csv,
    "dot": to_dot,
}
