"""The weather that all homes share."""

from typing import Annotated

from flexhive.fields import Table
from flexhive.scenario.series import Series, SeriesOf


class Weather(Table):
    """What heat pumps and air conditioners work against."""

    temperature_c: Annotated[Series, SeriesOf("temperature")]
    """The air outside."""
    irradiance_w_m2: Annotated[Series | None, SeriesOf("irradiance")] = None
    """The sun on a level surface (global horizontal irradiance), for solar gains."""
