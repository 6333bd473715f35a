import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "Agg")
# Which engine runs must not depend on what the cache holds.
os.environ["CONICPERSP_WAIT"] = "1"
