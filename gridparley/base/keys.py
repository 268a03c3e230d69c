"""The base of every checked table of keys."""

from pydantic import BaseModel, ConfigDict


class Keys(BaseModel):
    """A table of a scenario. Models are built on first use, to keep start-up quick."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)
