"""What a user can say about a track file that does not say it itself."""

from typing import Annotated, Literal, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, StrictInt, field_validator, model_validator

Column: TypeAlias = str | StrictInt  # a name, or a number counted from 1
Positive: TypeAlias = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class TrackOptions(BaseModel):
    """Each field is a flag of the command line and a key of a scenario's [tracks] table. It overrides the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    layout: Literal["table", "tum", "eth", "motive"] | None = Field(default=None, description="The file's layout.")
    time_column: Column | None = Field(
        default=None, description="Column of the stamps: its name, or its number from 1."
    )
    id_column: Column | None = Field(default=None, description="Column that tells objects apart, or 'none'.")
    x_column: Column | None = Field(default=None, description="Column of x.")
    y_column: Column | None = Field(default=None, description="Column of y.")
    z_column: Column | None = Field(default=None, description="Column of z, or 'none'.")
    length_unit: Literal["m", "cm", "mm", "ft", "in"] | None = Field(default=None, description="Unit of the positions.")
    time_unit: Literal["s", "ms", "us", "ns"] | None = Field(default=None, description="Unit of the stamps.")
    frame_rate: Positive | None = Field(default=None, description="Frames a second, where the file counts frames.")
    up_axis: Literal["x", "y", "z", "-x", "-y", "-z"] | None = Field(
        default=None, description="The axis that points up."
    )
    max_gap: Positive | None = Field(
        default=None, description="Seconds without a sample beyond which a track is split."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    encoding: str | None = Field(default=None, description="Encoding of a file that is not Unicode, such as cp1252.")

    @field_validator("encoding")
    @classmethod
    def _is_text_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode("utf-8" if name is None else name)
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is no text encoding; try cp1252 or utf-8") from None
        return name

    @model_validator(mode="after")
    def _has_one_clock(self) -> Self:
        if self.time_unit and self.frame_rate:
            raise ValueError(f"set {option('time_unit')} or {option('frame_rate')}, not both")
        return self

    @property
    def names_columns(self) -> bool:
        """Whether any column is chosen by hand."""
        columns = (self.time_column, self.id_column, self.x_column, self.y_column, self.z_column)
        return any(column is not None for column in columns)


def flag(field: str) -> str:
    """Return a field's flag on the command line."""
    return "--" + field.replace("_", "-")


def option(*fields: str) -> str:
    """Name options in a message that users of the command line and of scenario files both get."""
    return f"{', '.join(map(flag, fields))} ([tracks] {', '.join(fields)})"
