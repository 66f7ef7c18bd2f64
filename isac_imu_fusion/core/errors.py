"""Errors that reach the user as one line and exit code 1."""

from isac_imu_fusion.core.text import printable


class FusionError(Exception):
    """Base of every error whose message is written for the user."""

    def __str__(self) -> str:
        return printable(super().__str__())  # it quotes files, which may hold anything


class SettingsError(FusionError):
    """A setting is unknown, of the wrong type or out of range."""


class InputError(FusionError):
    """A file or message cannot be read, or its data cannot be used."""


class OutputError(FusionError):
    """A result cannot be written, or would overwrite something."""
