"""The APIs. Each is a thin view of `core.worlds.Worlds`."""
