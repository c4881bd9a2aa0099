"""Decodes records several times as fast as the protocol's own decoder, and by the same limits."""

from typing import TYPE_CHECKING

from pydantic_core import SchemaValidator, ValidationError
from pydantic_core import core_schema as kinds

from fluxgauge_protocol import VERSION, fields, records

if TYPE_CHECKING:
    from fluxgauge_protocol.fields import Message


def _validator(role: str) -> SchemaValidator:
    def text(longest: int) -> kinds.CoreSchema:
        return kinds.str_schema(pattern="^[ -~]+$", max_length=longest, strict=True)

    def number(low: float, high: float) -> kinds.CoreSchema:
        return kinds.float_schema(ge=low, le=high, allow_inf_nan=False, strict=True)

    parts = {"role": kinds.literal_schema([role]), "node": text(fields.LONGEST_NODE)}
    integers = {"v": (VERSION, VERSION)} | records.COUNTERS
    if role == records.GAUGE:
        integers["rev"] = (0, fields.MAX_REVISION)
        parts["serial"] = text(fields.LONGEST_TEXT)
        parts["sensitivity"] = number(*fields.SENSITIVITY_LIMITS)
    for name, (low, high) in integers.items():
        parts[name] = kinds.int_schema(ge=low, le=high, strict=True)
    for name in records.VALUES[role]:
        parts[name] = kinds.nullable_schema(number(*records.limits(name)))
    listed = {name: kinds.typed_dict_field(kind) for name, kind in parts.items()}
    if role == records.GAUGE:  # the first release's nodes send neither of these
        model = kinds.int_schema(ge=0, le=records.MAX_MODEL, strict=True)
        listed["model"] = kinds.typed_dict_field(model, required=False)
        listed["water_rate"] = kinds.typed_dict_field(parts["water_rate"], required=False)
    return SchemaValidator(kinds.typed_dict_schema(listed))


_VALIDATORS = {role: _validator(role) for role in records.VALUES}


def decode_record(payload: bytes, likely_role: str) -> "Message":
    """A value that is missing is None or NaN. The protocol's decoder judges all that is unusual."""
    if len(payload) <= fields.MAX_BYTES:
        try:
            record: Message = _VALIDATORS[likely_role].validate_json(payload)
            if likely_role == records.GAUGE and "model" not in record:
                record["model"] = records.model_of(record)
            return record
        except ValidationError:
            pass
    return records.decode_record(payload)
