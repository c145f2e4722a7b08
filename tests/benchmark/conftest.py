from shards.conftest import user_folder  # noqa: F401
