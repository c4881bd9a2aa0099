"""The weather node."""

from fluxgauge_protocol import equations, flags, records, topics
from fluxgauge_protocol.quantities import NAN, missing, possible

from ..net.link import Link
from ..settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


class WeatherRole:
    """Works out the sky temperature by Eq. 8, and broadcasts it with wind and reference."""

    def __init__(self, settings: Settings, link: Link) -> None:
        self._settings = settings
        self._link = link
        self._topic = topics.weather(settings.site)

    async def complete(self, record: "Message") -> None:
        t_sky = equations.sky_temperature(
            record["pir_net"], record["pir_case"], record["pir_dome"], self._settings.dome_factor
        )
        estimated = not possible("t_sky", t_sky)
        if estimated:
            t_sky = equations.clear_sky_temperature(record["t_air"], record["humidity"])
        if not possible("t_sky", t_sky):
            t_sky, estimated = NAN, False
        record["t_sky"] = records.as_sent("t_sky", t_sky)
        record["flags"] |= (
            flags.NO_WIND * missing(record["wind"])
            + flags.NO_SKY * missing(t_sky)
            + flags.SKY_ESTIMATED * estimated
            + flags.NO_REFERENCE * missing(record["reference"])
        )
        record["rev"] = 0
        broadcast = records.encode_weather(dict(record, node=self._settings.node))
        self._link.broadcast(self._topic, broadcast)

    def status(self) -> "Message":
        return {"rev": 0}
